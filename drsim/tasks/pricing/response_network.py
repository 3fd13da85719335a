"""A small network that learns how a group's totals answer to a course of prices."""

import math

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

_FIRST, _SECOND, _SQUARED = 24, 32, 8
# The network's memories fade over so many hours at first, and then learn their own rates.
_SHORTEST_HOURS, _LONGEST_HOURS = 0.7, 16.0
# An announced price is seen beside its mean over so many hours ahead, and over the rest of its day.
_HOURS_AHEAD = (1, 2, 3, 6, 12, 26)
_POINTS_PER_STEP, _RATE = 1500, 0.02


class ResponseNetwork(nn.Module):
    """An immediate response, fading memories of it, and a second layer over both.

    Each layer has its value at the reference price taken off, so the whole gives exactly 0 there.
    All intervals are computed at once.
    """

    def __init__(self, known: int, outputs: int, step_hours: float, announced: bool) -> None:
        super().__init__()
        self._leads = [max(round(h / step_hours), 1) for h in _HOURS_AHEAD] if announced else []
        prices = 1 + len(self._leads) + announced
        hours = torch.logspace(math.log10(_SHORTEST_HOURS), math.log10(_LONGEST_HOURS), _FIRST)
        self.log_steps = nn.Parameter((hours / step_hours).log())
        self.by_price = nn.Linear(prices, _FIRST, bias=False)
        self.by_known = nn.Linear(known, 2 * _FIRST + 2 * _SECOND)
        self.by_response = nn.Linear(2 * _FIRST, _SECOND + _SQUARED, bias=False)
        self.last = nn.Linear(2 * _FIRST + _SECOND + _SQUARED, outputs, bias=False)
        with torch.no_grad():
            self.by_price.weight[:, 0].uniform_(-2, 2)
            self.by_known.weight *= 0.3
            self.by_known.bias[:_FIRST].uniform_(-2, 2)
            self.last.weight.zero_()

    def forward(self, gap: Tensor, known: Tensor, steps_left: Tensor) -> Tensor:
        """The change (B, L, outputs) at prices that are `gap` (B, L) from the reference."""
        shift, gain, shift_2, gain_2 = self.by_known(known).split([_FIRST] * 2 + [_SECOND] * 2, -1)
        first = (silu(self.by_price(self._seen(gap, steps_left)) + shift) - silu(shift)) * (
            1 + gain
        )
        both = torch.cat([first, self._remembered(first)], -1)
        second, squared = self.by_response(both).split([_SECOND, _SQUARED], -1)
        second = (silu(second + shift_2) - silu(shift_2)) * (1 + gain_2)
        return self.last(torch.cat([both, second, squared**2], -1))

    def _seen(self, gap: Tensor, steps_left: Tensor) -> Tensor:
        """The price now, and how the later and the earlier ones of an announced day differ."""
        if not self._leads:
            return gap[..., None]
        length, total = gap.shape[1], gap.cumsum(1)
        now, seen = torch.arange(length), [gap]
        for lead in self._leads:
            count = (steps_left - 1).clamp(max=lead).minimum(length - 1 - now)
            later = total.gather(1, now + count) - total
            seen.append((later - count * gap) / count.clamp(min=1))
        first = (now * (steps_left.roll(1, 1) == 1)).cummax(1).values
        earlier = (total - gap) - (total - gap).gather(1, first)
        return torch.stack([*seen, earlier / self._leads[-1]], -1)

    def _remembered(self, values: Tensor) -> Tensor:
        """Each channel's fading mean over the earlier intervals."""
        length, rate = values.shape[1], (-self.log_steps[:, None]).exp()
        size, age = 1 << (2 * length - 1).bit_length(), torch.arange(length)
        kernel = (1 - (-rate).exp()) * (-(rate * (age - 1)).clamp(0, 30)).exp() * (age > 0)
        spectrum = torch.fft.rfft(values.transpose(1, 2), size) * torch.fft.rfft(kernel, size)
        return torch.fft.irfft(spectrum, size)[..., :length].transpose(1, 2)

    def fit(
        self, runs: tuple[Tensor, ...], chances: Tensor, steps: int, rate: float = _RATE
    ) -> None:
        """Learn from `runs`: the arguments of `forward`, the change, and where that is known.

        `chances` say how often each run is drawn.
        """
        count = max(_POINTS_PER_STEP // runs[0].shape[1], 4)
        weights, generator = list(self.parameters()), torch.Generator().manual_seed(len(chances))
        means, squares = ([torch.zeros_like(one) for one in weights] for _ in range(2))
        for step in range(1, steps + 1):
            rows = torch.multinomial(chances, count, True, generator=generator)
            *given, change, live = (one[rows] for one in runs)
            with torch.enable_grad():
                loss = ((self(*given) - change) ** 2 * live[..., None]).mean()
                gradients = torch.autograd.grad(loss.add(1e-12).sqrt(), weights)
            # Adam, by hand: its class would import torch's compiler, which takes a second.
            size = rate * min(step / 20, 1 - (step - 1) / steps)
            with torch.no_grad():
                for weight, gradient, mean, square in zip(
                    weights, gradients, means, squares, strict=True
                ):
                    mean.lerp_(gradient, 0.1)
                    square.lerp_(gradient**2, max(0.02, 1 / step))
                    weight.addcdiv_(mean, square.sqrt() + 1e-8, value=-size)
