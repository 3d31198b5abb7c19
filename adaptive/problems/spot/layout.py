"""Laying out a contract on the spot: its frame, its layers, and its first axis."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from adaptive.engine.problem import Layer, Period, Settings
from adaptive.mesh.axes import Axis, End
from adaptive.problems.market.dividends import Drop
from adaptive.problems.market.domain import EVERYWHERE, LEAST_SPREAD, Interval, boundary_layer, centre, log_axis, reach
from adaptive.problems.market.dynamics import Dynamics
from adaptive.problems.market.frame import Frame
from adaptive.problems.spot.claims import Claim

WALL_REACH = 1.6  # a wall within this many reaches becomes the end of the axis; a farther one is never hit
KEPT_REACH = 1.2
PECLET = 1.0  # drift over the contract's life, in standard deviations, above which drift dominates
INFLOW_CLEARANCE = 3.0  # times the drift, since upwinding on coarse cells smears what flows in
SINKING = 2.0  # standard deviations below the median, down to which paths above an escrow must be resolved
FARTHEST_BOUNDARY = 1e4  # times the strike, or that fraction of it


def _places(layers: Iterable[Layer]) -> list[float]:
    """Of their walls, each once."""
    return list(dict.fromkeys([wall for layer in layers for wall in layer[1:] if 0 < wall < math.inf]))


class Layout(NamedTuple):
    claims: tuple[Claim, ...]
    frame: Frame
    dynamics: Dynamics
    settings: Settings
    spots: Interval
    loosest: tuple[Claim, ...]  # the claims outside any window
    jumps: bool  # paths can pass a wall without touching it

    def frame_and_layers(self, final_drop: Drop) -> tuple[bool, tuple[Layer, ...]]:
        """Whether the frame moves, and a layer for each claim. Walls stop it moving, unless all are out of reach."""
        walled = tuple([Layer(self._may_stop_early(claim), *claim.walls) for claim in self.claims])
        layers = walled
        if self.settings.moving is not False and any([layer.walled for layer in walled]):
            if not self._walls_out_of_reach(final_drop):
                return False, walled
            layers = tuple([Layer(layer.constrained) for layer in walled])
        moving = self._should_move(layers[0].constrained) if self.settings.moving is None else self.settings.moving
        return moving, layers if moving else walled

    def _walls_out_of_reach(self, final_drop: Drop) -> bool:
        """Only for lognormal paths is the chance of going farther known to be nil."""
        if not self.dynamics.lognormal or self.settings.everywhere:
            return False
        # A plan that moves is kept a little longer than it would be chosen, so that a bump does not change frames.
        deviations = self.settings.reach * (KEPT_REACH if self.settings.moving else WALL_REACH)
        low, high = reach(self.spots, [*self.frame.legs(False), (1.0, final_drop)], self.dynamics.tails, deviations)
        return all(claim.walls[0] < low and high < claim.walls[1] for claim in self.claims)

    @property
    def drift_dominates(self) -> bool:
        return abs(self.frame.total_drift) > PECLET * self.dynamics.spread

    def _should_move(self, constrained: bool) -> bool:
        """Kinks in the obstacle must stay on nodes, as must one that drift holds against it, and any notch in σ."""
        gain, drift = self.claims[0].gain, self.frame.total_drift
        if self.settings.transparent or self.dynamics.narrows:
            return False
        if self.dynamics.spread == 0 and not (gain and gain.breaks):
            return True  # nothing diffuses, so there is no layer to hold still, and the moving frame is exact
        if self.dynamics.stepped and not (self.dynamics.steady or self.drift_dominates or self.frame.escrows):
            return False  # so that the coefficients stay as they are between dates
        if gain is not None and constrained:
            if gain.breaks or (self.drift_dominates and gain.lines[0][0] * drift < 0):
                return False
            return self.drift_dominates or not self.settings.everywhere
        return self.drift_dominates or not self.claims[-1].monitoring

    def shuts_inflow(self, layers: tuple[Layer, ...], moving: bool) -> bool:
        """Whether to drop the drift at an end where it flows in, and move the ends out of its reach instead.

        The linear rule differences downwind there. Under strong drift that breaks the complementarity solve.
        """
        return (
            self.drift_dominates
            and layers[0].constrained
            and not (moving or self.settings.everywhere or self.settings.transparent)
        )

    def axis(
        self,
        layers: tuple[Layer, ...],
        moving: bool,
        probed: Interval,
        kinks: list[float],
        periods: tuple[Period, ...],
    ) -> Axis:
        """`probed` and the payoffs' `kinks` are in x."""
        settings, spread, legs, constrained = (
            self.settings,
            self.dynamics.spread,
            self.frame.legs(moving),
            layers[0].constrained,
        )
        lasting = layers if moving else [Layer(False, *claim.walls) for claim in self.loosest]
        walls, always = _places([*layers, *lasting]), _places(lasting)
        monitored = [barrier for barrier in self.claims[-1].monitored if 0 < barrier < math.inf]
        if settings.everywhere:
            probed = Interval(
                min(probed.low, *kinks, *walls, *monitored, 1.0), max(probed.high, *kinks, *walls, *monitored, 1.0)
            )
        low, high = reach(probed, legs, self.dynamics.tails, settings.reach)
        if self.shuts_inflow(layers, moving):
            clearance = math.exp(INFLOW_CLEARANCE * abs(self.frame.total_drift))
            low, high = low / clearance, high * clearance
        below = above = End.OPEN
        if settings.everywhere:
            start = self._boundary_at_expiry() if constrained else 1.0
            low, high = min(low, min(probed.low, start) / EVERYWHERE), max(high, max(probed.high, start) * EVERYWHERE)
        if settings.transparent:
            margin = math.exp(max(spread, LEAST_SPREAD) / 2)
            if self.claims[0].payoff.lines[0] == (0.0, 0.0):
                low, below = min(probed.low, 1.0) / margin, End.TRANSPARENT
            else:
                high, above = max(probed.high, 1.0) * margin, End.TRANSPARENT
        if always and len(layers) == 1 and not self.jumps:
            far = reach(probed, legs, self.dynamics.tails, WALL_REACH * settings.reach)
            if lasting[0].low >= min(low, far.low):
                low, below = lasting[0].low, End.CLOSED
            if lasting[0].high <= max(high, far.high):
                high, above = lasting[0].high, End.CLOSED

        squeezed = spread if moving else boundary_layer(spread, self.frame.total_drift)
        features = [(wall, squeezed) for wall in walls]
        if len(periods) > 1:
            per_root_year = spread / math.sqrt(sum([period.length for period in periods]))
            briefest = per_root_year * math.sqrt(min([period.length for period in periods]))
            features += [(self.frame.today(barrier, moving), briefest) for barrier in monitored]
            features += [(wall, briefest) for wall in walls if wall not in always]
            if probed.low == probed.high:  # an event soon after today leaves a sharp solution at the spot
                features.append((probed.low, max(3 * per_root_year * math.sqrt(periods[-1].length), LEAST_SPREAD)))
        features += [(kink, squeezed if constrained else spread) for kink in kinks]
        if self.frame.escrows and not moving:
            features.insert(0, (probed.low, spread * self._risky_share))
        gain = self.claims[0].gain
        required = walls + list(gain.breaks) if gain is not None and constrained else walls
        if self.dynamics.cliffs:  # in a moving frame they drift across the nodes, which evens out their error
            required = required + [x for cliff in self.dynamics.cliffs if (x := self.frame.today(cliff, moving)) > 0]
        least_cash = min([drop.cash for _, drop in legs if drop.cash], default=1.0)
        preferred = kinks if moving else kinks + monitored
        cusps = walls if self.dynamics.singular_walls else []
        near, whole = centre(probed, legs, spread), Interval(low, high)
        ends, narrows = (below, above), self.dynamics.narrows
        return log_axis(
            near, whole, ends, spread, features, required, preferred, least_cash, cusps=cusps, narrows=narrows
        )

    def ridge(self, moving: bool) -> float:
        """As a Problem's. On an axis of the whole share, paths crowd toward any escrow as what diffuses sinks."""
        if moving or not self.frame.escrows:
            return self.dynamics.ridge
        spread = self.dynamics.spread
        sunk = self._risky_share * math.exp(-spread * spread / 2 - SINKING * spread)
        return min(self.dynamics.ridge, sunk)

    @property
    def _risky_share(self) -> float:
        """The part of the lowest spot that is not escrowed."""
        return self.frame.today(self.spots.low, moving=True) * self.frame.growth(0.0) / self.spots.low

    def _may_stop_early(self, claim: Claim) -> bool:
        """Whether exercise between dates can pay.

        For a vanilla it cannot if waiting always earns more than it forgoes, since the holder then does best to wait
        until just before the next date or wall. A jump over a wall gives no such warning.
        """
        if claim.gain is None or not claim.american:
            return False
        if not claim.vanilla or (self.jumps and claim.walled):
            return True
        rates = (
            (self.frame.yields, self.frame.rates)
            if claim.gain.lines[0][0] > 0
            else (self.frame.rates, self.frame.yields)
        )
        return any([earned > min(forgone, 0.0) for earned, forgone in zip(*rates, strict=True)])

    def _boundary_at_expiry(self) -> float:
        """Where the exercise boundary starts, if not at the strike: where interest and yield balance."""
        rate, dividend_yield = self.frame.rates[0], self.frame.yields[0]
        return (
            min(max(rate / dividend_yield, 1 / FARTHEST_BOUNDARY), FARTHEST_BOUNDARY)
            if rate * dividend_yield > 0
            else 1.0
        )
