"""The engine's tolerances, each with its reason.

Losses are on the scale of a log-likelihood, where 1.92 bounds a 95% interval. Coordinates are free of
units, and most are logs, so a distance of 1 is a factor of e.
"""

import math

# How near a search goes to a limit, at which formulas are often 0/0.

# Second derivatives survive this near, and an optimum any nearer is within rounding of the limit's loss.
MARGIN = 1e-5
# A value in a limit is taken from NEAR it. If it still MOVES on the way to NEARER, it diverges.
NEAR, NEARER, MOVES = 1e-12, 1e-14, 1e-3
# A number of failures also moves as it settles. It is infinite only above LARGE_AMOUNT, and 0 only if
# it keeps less than the share FALLING_AMOUNT of itself from one of those points to the next.
LARGE_AMOUNT, FALLING_AMOUNT = 1e3, 0.9

# When Newton's method stops. These are gains in the loss that its quadratic model still promises.

# With a step shorter than LONG_STEP: one more step reaches full precision.
CLOSE_GAIN = 1e-9
# With any step: the loss is flat, or flattens toward infinity.
SPENT_GAIN = 1e-10
# Enough to call a point stationary, when rounding error or another solver has ended the search.
ACCEPTABLE_GAIN = 1e-6
# A search on a plain formula that gains less than this when it is restarted has ended.
RESTART_GAIN = 1e-4
# But if a step that rounding error forbids promises this much, it has not.
UNFINISHED_GAIN = 0.03
# A step this long at a stationary point means that the optimum lies at infinity.
LONG_STEP = 5e-3
# Unless it is below this share of the coordinate, which can be huge at a sharp optimum if it is no log.
FELT_STEP = 1e-5
# After a step this short, the error is about its square.
TINY_STEP = 3e-5

# What counts as flat. These are eigenvalues of the Hessian.

# Above this, the optimum is a true minimum in every direction.
DEFINITE = 1e-9
# Below this, the point is a saddle. Nearer to 0, rounding error may have set the sign.
SADDLE = -1e-3
# Below this, a standard error is 100 or more, so the data do not determine that direction.
FLAT = 1e-4
# Below this, a direction is a ridge, and not just the flattest of an ordinary optimum.
VERY_FLAT = FLAT / 10

# Changes in the loss along a ridge.

RIDGE_STRAIGHT = 1e-8  # a drift that loses less than this has stayed on its ridge
RIDGE_AS_GOOD = 1e-4  # a point is as good as the optimum
RIDGE_RISEN = 1e-3  # a point is worse, so the ridge ends in that direction

# A coordinate that could change the loss by no more than this, were it doubled, no longer matters.
NEGLIGIBLE_LOSS = 1e-4

# When two losses are one. A plain formula may have a few millionths of rounding error, and a search
# along a ridge ends a little short of its supremum.
SAME_LOSS = 1e-3
# An error of numerical integration below this is not worth finer steps.
PRECISE_LOSS = 1e-4
# A search on counts may follow Gauss quadrature if its loss is this close to that of a far finer rule.
NODES_AGREE = 1e-6
# The most that a plain formula's loss may change when its sums are off by a thousand rounding errors.
MOST_JITTER = 5e-3

# A spread between series, in their logs, that is below this is 0.
NO_SPREAD = 1e-4

# What counts as far, in e-folds from the scale of the data.

# A joint search that is this far out and still rising is taken to have no maximum.
FAR_FOR_JOINT = 5.0
# Within this, a formula keeps its slope and its precision, so a profile can start again from there.
MODERATE = 7.0
# A profile's end this far out, where the loss no longer depends on it, stands for a limit.
FAR_FOR_PROFILE = 10.0
# An optimum this far out is more likely a ridge that rounding error ended.
FAR_FOR_RIDGE = 12.0
# Here a parameter magnifies the rounding error in the others to order 1.
SWAMPED = 30.0
# Here a profile's derivatives overflow before they can be seen to vanish.
OVERFLOWING = 100.0
# A search that gives up this far out was running to a wall.
NEAR_A_WALL = 200.0
# Above this log of their ratio, a fit expects a billion times the failures seen. Least squares can end
# there, by fitting the last gap alone, and the total of faults then counts as infinite.
ENDLESS_LOG_RATIO = math.log(1e9)
