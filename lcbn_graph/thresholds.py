"""The statistical thresholds: each decides a verdict, a warning or the choice of a model.

Changing one changes what users are told, and needs the benchmarks run again. Constants that only
tune an algorithm stand beside it, and the limits of size in `limits`.
"""

# Levels and leads

LEVEL = 0.05
"""Of a single test or interval, and of the false discovery rate."""
SCREENING_LEVEL = 0.01
"""Of a check that every fit runs on many items, pairs or edges together, by Bonferroni's bound."""
STRONG_BIC = 6.0
"""The lead that an ability, a leak or another rule needs: strong evidence (Kass and Raftery, 1995).
A fit that is less far behind fits as well."""
CLEAR_BIC = 10.0
"""The lead that a warning or a suggestion needs: very strong evidence, on the same scale."""

# The score of a graph

ANCESTOR_COST = 1.25
"""A skill pays this times the log of one more than its number of prerequisites, direct or not. A
false prerequisite does more harm than a missed one."""
FEW_SKILLS = 10
MULTIPLICITY = 1.5
"""Among K > FEW_SKILLS skills, an edge pays MULTIPLICITY · log(K / FEW_SKILLS) for having been the
best of many candidates."""
ALTERNATIVE_COST = 1.25
"""For each parent that only some routes need."""
ROUTE_COST = 2.5
"""For each route after a skill's first."""
LARGEST_COMMON_LEAK = 0.2
"""A larger one would let any two correlated skills pass for a prerequisite and its dependent."""

# The status of an edge

MAX_LEAK = 0.3
"""By default, an edge counts as a prerequisite if its leak is under this."""
LEAST_SUPPORT = 3.0
"""The log-likelihood that an edge must be worth: its graph is 20 times as likely as the next."""
FEWEST_ITEMS = 2
"""With one item on a skill, a leak cannot be told from a guess or a slip of its own."""
STANDARD_DEVIATIONS = 3.0
"""How far the skills' gain over one ability must lie above its mean under the null hypothesis."""
OVERFIT_PER_SKILL = 2.0
"""A skill that does not exist is free to fit noise, and gains about this much more."""

# The checks of a fit

FEW_STUDENTS = 100
"""Below this, or below the number of parameters, estimates are rough."""
UNEVEN = 1.5
"""A smaller design effect is that of ordinary weights."""
CLOSE_FIT = 0.05
"""The usual limit for SRMSR and RMSEA2."""
LARGE_RESIDUAL = 0.2
"""A residual correlation of this size is commonly taken as local dependence (Chen and Thissen,
1997)."""
COPY = 0.98
"""Two items that correlate above this are copies."""
DRIFT = 0.1
WIDE_DRIFT = 0.04
"""A tied item misfits if one of its probabilities is off by DRIFT, and all do if theirs are off by
WIDE_DRIFT on average. No calibration is exact, and a large sample would show the least error."""
LOOSE = 0.125
INFLATION = 5.0
"""A mastery rate is not fixed if its standard error is above LOOSE, so that its interval spans half
of all values, and is INFLATION times what it would be if the skill could be seen."""
REDUNDANT_T = 0.95
"""Above this t, a skill splits off too few students to be told from its prerequisites."""

# The verdict on mastery

GOOD_ACCURACY = 0.9
FAIR_ACCURACY = 0.8
"""Classification accuracies: one wrong in ten, and one in five."""
LIKELY = 0.5
"""A student counts as a master, or as ready, where that is more likely than not."""

# Groups

MODERATE = 1 / 2.35
LARGE = 1.5 / 2.35
"""The bounds of the ETS classes of DIF, 1 and 1.5 on the delta scale, in log odds (Zieky, 1993)."""
MANY_FLAGGED = 1 / 3
"""With a larger share of the items flagged, it is unclear which are the fair ones."""
