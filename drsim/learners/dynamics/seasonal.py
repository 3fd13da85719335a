"""Our models: a response to the recent prices, on top of a load that repeats by day and week.

Lagged loads carry the responses to old prices, which a plain autoregression has to unlearn. Here
the response is taken off first. So it is also finite: a price acts for some hours, and no longer.
"""

from typing import ClassVar

import torch
from torch import Tensor, nn

from drsim.learners.dynamics.models import ResponseModel, perceptron, ridge
from drsim.learners.dynamics.series import CONTEXT, DAY_KINDS, HARMONICS, LAST_LOAD, PRICE

_RESPONSE_HOURS = 8
_CALENDAR = 2 * HARMONICS + DAY_KINDS
_PENALTY = 0.03


class Seasonal(ResponseModel):
    """Linear in the prices and the weather, with an autoregression that varies by time of day."""

    training_steps: ClassVar = 0
    lags: Tensor

    def __init__(self, features: int, steps_per_day: int, order: int) -> None:
        self.day, self.span = steps_per_day, _RESPONSE_HOURS * steps_per_day // 24
        day = steps_per_day
        super().__init__(features, day, 7 * day + 2 + self.span)
        lags = [1, 2, 3, 4, 6, day - 1, day + 2, 7 * day - 1, 7 * day + 2]
        lags += [days * day + shift for days in range(1, 8) for shift in (0, 1)]
        self.register_buffer("lags", torch.tensor(lags), persistent=False)
        self.weather = features - CONTEXT - _CALENDAR
        self.direct = nn.Parameter(torch.zeros(self.span + 1 + self.weather))
        self.repeat = nn.Parameter(
            torch.zeros(
                self._columns(torch.zeros(1, 1, len(lags) + 2), torch.zeros(1, 1, _CALENDAR)).shape[
                    2
                ]
            )
        )

    def forward(self, inputs: Tensor, state: Tensor | None) -> tuple[Tensor, Tensor]:
        steps, context = inputs.shape[1], inputs[..., CONTEXT:]
        before = inputs.new_zeros(len(inputs), self.memory, 3) if state is None else state
        prices = torch.cat([before[..., 0], inputs[..., PRICE]], dim=1)
        loads = torch.cat([before[..., 1], inputs[..., LAST_LOAD]], dim=1)
        level = loads[:, -steps - self.day + 1 :].unfold(1, self.day, 1).mean(2, keepdim=True)
        response = self.response(self._drivers(prices, context), context, level)
        responses = torch.cat([before[..., 2], response], dim=1)
        rest = self._lagged(loads[:, 1:] - responses[:, :-1], steps)
        state = torch.stack([series[:, steps:] for series in (prices, loads, responses)], dim=2)
        return response + self.remainder(rest, context[..., :_CALENDAR]), state

    def response(self, drivers: Tensor, context: Tensor, level: Tensor) -> Tensor:
        return drivers @ self.direct

    def remainder(self, lagged: Tensor, calendar: Tensor) -> Tensor:
        return self._columns(lagged, calendar) @ self.repeat

    def _drivers(self, prices: Tensor, context: Tensor) -> Tensor:
        recent = prices[:, -context.shape[1] - self.span :].unfold(1, self.span + 1, 1)
        return torch.cat([recent, context[..., _CALENDAR:]], dim=2)

    def _lagged(self, series: Tensor, steps: int) -> Tensor:
        """(B, steps, lags + 2), where the last of `series` lies one step before the last row."""
        at = torch.arange(-steps, 0, device=series.device)[:, None] + 1 - self.lags
        means = [
            series[:, -steps - n + 1 :].unfold(1, n, 1).mean(2) for n in (self.day, 7 * self.day)
        ]
        return torch.cat([series[:, at], torch.stack(means, dim=2)], dim=2)

    def _columns(self, lagged: Tensor, calendar: Tensor) -> Tensor:
        one = torch.ones_like(calendar[..., :1])
        clock = torch.cat([one, calendar[..., : 2 * HARMONICS]], dim=2)
        slow = clock[..., [0, 1, 2, 1 + HARMONICS, 2 + HARMONICS]]
        kinds = torch.cat([one, calendar[..., 2 * HARMONICS :]], dim=2)
        pairs = (lagged, slow), (kinds, clock)
        return torch.cat([(a[..., None] * b[:, :, None]).flatten(2) for a, b in pairs], dim=2)

    def prepare(self, inputs: Tensor, target: Tensor, usable: Tensor) -> None:
        """Least squares for the two parts in turn."""
        count, context = len(inputs), inputs[None, :, CONTEXT:]
        drivers = self._drivers(nn.functional.pad(inputs[None, :, PRICE], (self.span, 0)), context)[
            0
        ]
        calendar = context[..., :_CALENDAR]

        def columns(last: Tensor) -> Tensor:
            return self._columns(
                self._lagged(nn.functional.pad(last[None], (self.memory, 0)), count), calendar
            )[0]

        earlier = nn.functional.pad(drivers[:-1], (0, 0, 1, 0))
        own, constant = columns(inputs[:, LAST_LOAD]), columns(torch.zeros_like(target))
        by_driver = [columns(column) - constant for column in earlier.T]
        self.direct.data = ridge(
            (drivers - earlier)[usable], (target - inputs[:, LAST_LOAD])[usable], 1.0
        ).to(inputs)
        for _ in range(4):
            table = columns(inputs[:, LAST_LOAD] - earlier @ self.direct.data)
            repeat = ridge(
                table[usable], (target - drivers @ self.direct.data)[usable], _PENALTY
            ).to(inputs)
            filtered = drivers - torch.stack([table @ repeat for table in by_driver], dim=1)
            self.direct.data = ridge(
                filtered[usable], (target - own @ repeat)[usable], _PENALTY
            ).to(inputs)
            self.repeat.data = repeat


class Hybrid(Seasonal):
    """`Seasonal`, with a small network that bends its response: customers run out of slack."""

    learning_rate: ClassVar = 4e-3
    training_steps: ClassVar = 600

    def __init__(self, features: int, steps_per_day: int, order: int) -> None:
        super().__init__(features, steps_per_day, order)
        self.bend = perceptron(len(self.direct) + _CALENDAR + 1, activation=nn.SiLU)
        for weights in self.bend[-1].parameters():
            nn.init.zeros_(weights)

    def response(self, drivers: Tensor, context: Tensor, level: Tensor) -> Tensor:
        bent = self.bend(torch.cat([drivers, context[..., :_CALENDAR], level], dim=2))
        return super().response(drivers, context, level) + bent[..., 0]
