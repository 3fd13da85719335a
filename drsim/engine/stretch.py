"""A feeder living through some intervals one at a time, in NumPy, with little work around each."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from drsim.arrays import NUMPY
from drsim.blocks import Block
from drsim.compiler.loop import Call, Cursor
from drsim.compiler.stepwise import Adjoint, Columns
from drsim.engine.engine import Feeder, Outcome
from drsim.engine.usage import Reporting, Usage, combined

PRICE, LOAD, DISCOMFORT, COST = range(4)


class Stretch:
    """The intervals of `block`, whose prices are set as they come.

    Args:
        noise: each group's, for the whole block.
        spare: how many rows the caller wants at the end of the sheet.
        taped: whether `Reversal` will follow.
        billed_as_set: if False, the objective sees the block's own prices.

    Attributes:
        sheet: (rows, E, K): price, load, discomfort, cost, the cost's `parts`, and spare rows.
    """

    def __init__(
        self,
        feeder: Feeder,
        block: Block,
        noise: Sequence[np.ndarray],
        spare: int = 0,
        taped: bool = False,
        billed_as_set: bool = True,
    ) -> None:
        self.block, self.cursor, detail = block, Cursor(block.start), feeder.detail
        self.parts, shape = feeder.account.part_names(block), block.prices.shape
        self.sheet = sheet = np.zeros((COST + 1 + len(self.parts) + spare, *shape))
        self._starts = (block.start + np.arange(shape[1])[:, None]).astype(np.int64)
        self._prices, self._usage = sheet[PRICE].T, sheet[LOAD:COST].transpose(2, 0, 1)
        self._detail, self._reporting, self.cohorts = detail, feeder.reporting, []
        by_customer = self._reporting.by_customer if self._reporting else detail
        widths = [cohort.output_parts(by_customer) for cohort in feeder.cohorts]
        reports = self._reporting.names if self._reporting else [()] * len(widths)
        self._sums, self._usages = widths != [1] or bool(self._reporting), dict[int, Usage]()
        for cohort, draws, width, names in zip(feeder.cohorts, noise, widths, reports, strict=True):
            size = (2 + len(names), *shape, width)
            outputs = np.zeros(size) if self._sums else sheet[LOAD:COST, ..., None]
            call = Call(block, draws, 0, by_customer)
            self.cohorts.append(
                Columns(cohort, call, {"price": sheet[PRICE]}, self.cursor, outputs, taped)
            )
        self._reported = {name: np.zeros(shape) for name in feeder.costed_reports}
        rows: dict[Hashable, np.ndarray] = {
            "price": sheet[PRICE] if billed_as_set else block.prices,
            "load_kwh": sheet[LOAD],
            "discomfort": sheet[DISCOMFORT],
            **{("reported", name): row for name, row in self._reported.items()},
        }
        costs = sheet[COST : len(sheet) - spare, ..., None]
        self.account = Columns(feeder.account, Call(block), rows, self.cursor, costs, taped)

    @property
    def reversible(self) -> bool:
        """Whether `Reversal` can give its gradient."""
        return not self._reporting and all(one.compiled for one in (*self.cohorts, self.account))

    def move_to(self, column: int) -> None:
        self.cursor.offsets[0], self.cursor.start[:] = column, self._starts[column]

    def live(self, column: int, price: np.ndarray) -> None:
        """The next interval, at `price` (E,)."""
        self._prices[column] = price
        self.move_to(column)
        for cohort in self.cohorts:
            cohort.run()
        if self._reporting:
            self._gather(self._reporting, column)
        elif self._sums:
            self._usage[column] = self._by_part(column).sum(axis=-1)
        self.account.run()

    def live_alone(self, column: int, price: float) -> None:
        """`live` for a single environment."""
        if self._sums:
            return self.live(column, np.array([price]))
        cursor, self._prices[column, 0] = self.cursor, price
        cursor.offsets[0], cursor.start[0] = column, self._starts.item(column)
        self.cohorts[0].run()
        return self.account.run()

    def _gather(self, reporting: Reporting, column: int) -> None:
        outputs = [one.outputs[:, :, column : column + 1] for one in self.cohorts]
        results: Any = outputs if reporting.by_customer else [one.sum(-1) for one in outputs]
        self._usages[column] = usage = reporting.gather(NUMPY, results)
        self._usage[column] = usage.load_kwh[:, 0], usage.discomfort[:, 0]
        for name, row in self._reported.items():
            row[:, column : column + 1] = usage.reported.get(name, 0.0)

    def _by_part(self, columns: int | slice) -> np.ndarray:
        return np.concatenate([one.outputs[:, :, columns] for one in self.cohorts], axis=-1)

    def outcome(self, columns: slice) -> Outcome:
        """What happened in some of the intervals."""
        price, load, discomfort, cost, *parts = self.sheet[:, :, columns].copy()
        if self._reporting:
            own = [self._usages[column] for column in range(len(self._starts))[columns]]
            usage = combined(lambda *parts: np.concatenate(parts, axis=1), *own)
        else:
            usage = Usage(load, discomfort, *(self._by_part(columns) if self._detail else ()))
        interval, named = self._starts[columns].T, dict(zip(self.parts, parts, strict=False))
        return Outcome(interval, np.ones(price.shape, bool), price, usage, cost, named)


class Reversal:
    """The gradient of a taped stretch's total cost, from its last interval back to its first.

    `later` is the finished reversal of the stretch that followed.
    """

    account: Adjoint
    _cohorts: list[Adjoint]

    def __init__(self, stretch: Stretch, later: "Reversal | None" = None) -> None:
        self._stretch, scans = stretch, (stretch.account, *stretch.cohorts)
        after = [None] * len(scans) if later is None else [later.account, *later._cohorts]
        self.account, *self._cohorts = map(Columns.reversed, scans, after)
        self.account.outputs[0] = 1.0

    def back(self, column: int, by_load: np.ndarray | float = 0.0) -> np.ndarray:
        """Return the gradient (E,) of an interval's price, given what its load adds elsewhere."""
        account = self.account
        self._stretch.move_to(column)
        account.run()
        by_load = by_load + account.of_row("load_kwh", column)
        by_price = np.zeros(account.outputs.shape[1]) + account.of_row("price", column)
        for cohort in self._cohorts:
            cohort.outputs[0, :, column] = by_load
            cohort.outputs[1, :, column] = account.of_row("discomfort", column)
            cohort.run()
            by_price += cohort.of_row("price", column)
        return by_price
