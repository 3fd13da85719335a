"""Follow a layout from cells to series. Nothing here chooses what a column means."""
