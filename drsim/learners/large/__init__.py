"""Sources that are too large for memory.

`blocks` goes through their files once, and `sorting` keeps the cells on disk by meter. `long` and
`wide` choose the sample for the guess, and cut the chunks. `reading` gives each chunk to the one
reader, `series` keeps its readings, and `meters` offers them to the learners.
"""
