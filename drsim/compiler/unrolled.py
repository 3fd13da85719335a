"""A recorded step in torch alone, for devices other than the CPU.

Each operation costs a GPU about the same whatever its size. So only what the next state needs from
the last is computed step by step, and all else for the whole block at once. The adjoint is a linear
recurrence, which takes log₂ K rounds of doubling.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from drsim.arrays import NUMPY, Backend
from drsim.compiler.evaluation import evaluate
from drsim.compiler.graph import BOOLEAN
from drsim.compiler.loop import Call, Loop


class Unrolled:
    """One call of a loop that does not look ahead. Values broadcast to (K, E, N)."""

    def __init__(self, loop: Loop, call: Call, backend: Backend) -> None:
        self._loop, self._call, self._backend = loop, call, backend
        self._layout, self._body = loop.layout, loop.layout.recording.first
        graph = self._graph = loop.layout.graph
        self._needed = graph.needed(self._body.roots, loop.layout.hoisted)
        self._slots = {n: graph.nodes[n].key for n in self._needed if graph.nodes[n].op == "state"}
        self._stateful = set(self._slots)
        for node in self._needed:
            if not self._stateful.isdisjoint(graph.nodes[node].arguments):
                self._stateful.add(node)
        self._live = call.block.live.T[..., None]
        self._shape = (*self._live.shape[:2], loop.count)

    def run(
        self, state: Tensor, constants: Tensor, rows: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor]:
        """The states (K + 1, slots, E, N), from the first to the last, and the outputs."""
        values, graph = self._stateless(constants, rows), self._graph
        chain = [n for n in graph.needed(self._body.state, values) if n in self._stateful]
        fed = {*self._body.state, *(a for n in chain for a in graph.nodes[n].arguments)}
        fed -= self._stateful
        fixed = {n: values[n] for n in fed if values[n].ndim < 3}
        by_step = {n: values[n].unbind() for n in fed - set(fixed)}
        live, slots = self._backend.asarray(self._live), state.unbind()
        history = [*slots]
        for step in range(len(live) if slots else 0):
            now = fixed | {node: parts[step] for node, parts in by_step.items()}
            now |= {node: slots[slot] for node, slot in self._slots.items()}
            evaluate(graph, chain, now, self._backend)
            after = [now[node] for node in self._body.state]
            if not self._live[step].all():
                after = [new.where(live[step], old) for new, old in zip(after, slots, strict=True)]
            size = self._shape[1:]
            slots = tuple(one if one.shape == size else one.expand(size) for one in after)
            history += slots
        states = torch.stack(history) if slots else state
        states = states.reshape(len(live) + 1, *state.shape)
        return states, self._all_steps(values, states[:-1])[1]

    def backward(
        self,
        states: Tensor,
        inputs: Sequence[Tensor],
        last_gradient: Tensor,
        output_gradient: Tensor,
    ) -> list[Tensor | None]:
        """The gradients of the first state and of `inputs`: the constants, then the rows."""
        with torch.enable_grad():
            before, *leaves = (one.detach().requires_grad_() for one in (states[:-1], *inputs))
            after, outputs = self._all_steps(self._stateless(leaves[0], leaves[1:]), before)
            direct = (outputs * output_gradient).sum() + 0 * before.sum()

            def by_state(total: Tensor) -> Tensor:
                return torch.autograd.grad(total, before, retain_graph=True)[0]

            # The gradient before step k is shift[k] + matrix[k] @ the gradient after it.
            shift = by_state(direct).movedim(1, -1)[..., None]
            columns = [by_state(one.sum() + 0 * before.sum()) for one in after.unbind(1)]
        if columns:
            shift = torch.cat([shift, last_gradient.movedim(0, -1)[None, ..., None]])
            matrix, reach = torch.stack(columns, -1).movedim(1, -2), 1
            while reach < len(shift):
                shift = torch.cat([shift[:-reach] + matrix @ shift[reach:], shift[-reach:]])
                matrix, reach = matrix[:-reach] @ matrix[reach:], 2 * reach
        adjoint = shift[..., 0].movedim(-1, 1)
        with torch.enable_grad():
            total = direct + (after * adjoint[1:]).sum() if columns else direct
            return [adjoint[0], *torch.autograd.grad(total, leaves, allow_unused=True)]

    def _stateless(self, constants: Tensor, rows: Sequence[Tensor]) -> dict[int, Tensor]:
        layout, graph, call, sources = self._layout, self._graph, self._call, self._loop.sources
        here, interval = (
            self._backend.asarray,
            call.block.interval.T.clip(max=len(sources.table) - 1),
        )
        values = {}
        for slot, (node, value) in enumerate(zip(layout.hoisted, constants, strict=True)):
            value = value[:1] if slot in self._loop.crowd.alike else value
            values[node] = value != 0 if graph.flags[node] & BOOLEAN else value
        for node in self._needed:
            op, _, key = graph.nodes[node]
            if op == "row":
                values[node] = rows[layout.rows.index(key)].T[..., None]
            elif op == "table":
                values[node] = here(sources.table[interval, layout.tables.index(key), None])
            elif op == "profile":
                values[node] = here(sources.profile[interval])[..., here(sources.columns)]
            elif op == "noise" and call.noise is None:
                values[node] = here(0.0)
            elif op == "noise":
                drawn = call.noise[:, call.first : call.first + len(interval)]  # type: ignore[index]
                values |= self._from_noise(node, drawn.transpose(1, 0, 2))
        needed = graph.needed(self._body.roots, values)
        evaluate(graph, (n for n in needed if n not in self._stateful), values, self._backend)
        return values

    def _from_noise(self, leaf: int, drawn: np.ndarray) -> dict[int, Tensor]:
        """The noise, and in float32 also all that depends on it alone, computed in float64.

        A model may take further random numbers from the later digits of its noise.
        """
        graph, here = self._graph, self._backend.asarray
        if self._backend.dtype == "float64":
            return {leaf: here(drawn)}
        alone = {leaf}
        for node in self._needed:
            inputs = [one for one in graph.nodes[node].arguments if graph.flags[one] & ~BOOLEAN]
            if inputs and alone.issuperset(inputs):
                alone.add(node)
        exact = {leaf: drawn.astype(np.float64)}
        with np.errstate(all="ignore"):
            evaluate(graph, graph.needed(alone), exact, NUMPY)
        others = (node for node in self._needed if node not in alone)
        used = {*self._body.roots, *(one for n in others for one in graph.nodes[n].arguments)}
        return {node: here(exact[node]) for node in alone & used}

    def _all_steps(self, values: dict[int, Tensor], before: Tensor) -> tuple[Tensor, Tensor]:
        """Every step at once, each from its state in `before`: the next states, and the outputs."""
        values = values | {node: before[:, slot] for node, slot in self._slots.items()}
        evaluate(self._graph, self._graph.needed(self._body.roots, values), values, self._backend)
        live = self._backend.asarray(self._live)
        after = [values[node].expand(self._shape) for node in self._body.state]
        outputs = torch.stack([values[node].expand(self._shape) for node in self._body.outputs])
        outputs = outputs.where(live, 0.0).transpose(1, 2)
        return (
            torch.stack(after, 1).where(live[:, None], before) if after else before,
            outputs if self._call.detail else outputs.sum(3),
        )
