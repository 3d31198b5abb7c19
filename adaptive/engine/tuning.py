"""The numbers that were chosen by measurement. They decide how much work a price takes, not how its error is judged.

`studies.tuning` halves and doubles each on random cases. Those in a dictionary go by the number of axes.
"""

# The first plan aims at errors of BUDGET ε^BUDGET_POWER at level 1, for a tolerance ε in u, so that the first three
# levels usually suffice at the least cost.
SPACE_BUDGET = {1: 12.0, 2: 13.0}  # on each axis
TIME_BUDGET = {1: 23.0, 2: 10.0}
BUDGET_POWER = 0.85
TYPICAL_SPREAD = 0.35  # on one axis. What extrapolation leaves is relative, so a wider solution can afford more.
MOST_CELLS = {1: 300, 2: 500}  # at level 1; the first levels stay cheap, to learn whether more are affordable
FEWEST_STEPS = {1: 8, 2: 4}  # at level 1, from an event to the reading; on one axis they help the Greeks cheaply
FEWEST_CELLS = {1: 1.5, 2: 1.0}  # times an axis's own least, for the same reason

# The mesh
EDGE_SHARE = 0.15  # of the tolerance; above it the domain is widened
CELLS_PER_FOLD = 3.5  # in the pilot at level 1, for each factor e in the distance from a feature
KEPT_SHARE = 0.25  # of the nodes stay where they were, in case the estimate missed something
SHAPE_GROWTH = 14.0  # the most that neighbouring cells differ by, times their number, so that it holds at every level

# The trial steps only have to reveal their shape and the error that they leave, so they are few.
TRIAL_ERROR = 0.55  # the error allowed in each, as a share of u_τ
FIRST_TRIAL = 0.14  # of a period
SHORTEST_TRIAL = 5e-3  # of a period
SURVIVAL = 0.75  # the power of its age with which an error survives to the reading

# Sweeps stop on their last move, which far overstates their error. What they leave is measured with the rest.
SWEEP_SHARE = 1.5  # of the error aimed at

# Refining, and planning again
DEAR = 2.0  # times the cost of a new plan: the cost of climbing on at which one is tried
HOPELESS = 30.0  # times the work limit: a cost of climbing on that no better plan would make up for
GREEKS_WORK = 0.03  # nominal seconds that one axis may spend on leaving no probe in doubt beside the free boundary
SWEEPS_WEIGHT = 8.0  # of the error that the sweeps leave, since it extrapolates so much worse than the rest
STRICTER = 0.15  # times the sweeps' tolerance under a constraint, where on fine meshes what they leave is erratic
LEAST_FINER = 1.25  # a new plan than the last, since a near miss would cost a whole level
MOST_FINER = 3.0
AT_RISK = 0.25  # of the tolerance; a new plan also looks after probes with more error than this

# Stock plans. The coarsest leaves an error of about STOCK_ERROR times the spread, which falls as it is made finer.
STOCK_ERROR = 1.3e-4
STOCK_POWER = 0.3
STOCK_CELL = 0.4  # spreads, in the even part of the coarsest at level 1
STOCK_MARGIN = 0.5  # that part reaches this many spreads beyond the probes and the kink
STOCK_GROWTH = 0.7  # beyond it, cells grow at this rate
STOCK_STEPS = 6.5  # from expiry to today, in the coarsest at level 1
STOCK_LATE = 0.35  # the power of the time left with which the steps after an event shrink
STOCK_CALENDAR = 0.1  # of a period's share goes by its length, since the obstacle moves even if nothing diffuses
PAYOFF_CELLS = 1.2  # at level 1, in the width of the payoff's kink at the next event
LAST_CELLS = 0.3  # and in that of the last date's kink today
# Times a batch's cells and steps: the cheapest for one option, with its misses counted.
ALONE_CELLS = 1.4
ALONE_STEPS = 1.0
