"""What Persson and von Sydow print in their tables 2 to 5, by variant and node counts."""

import numpy as np

from estimators import Array

Nodes = tuple[int, int]
Case = tuple[str, Nodes]

VARIANTS = ("S1a", "S1b", "S2")
# The paper's ε (in currency) for each mesh. It gives none for the coarsest; there we use its larger one.
MESHES = {(21, 9): 0.05, (61, 17): 0.05, (81, 21): 0.005}
# Tables 2 and 3: steps, then prices at the two variances.
PAPER_PRICES = {
    ("S1a", (21, 9)): (62, "1.99615 1.09804 0.50694 0.20597 0.08188", "2.07070 1.32784 0.79154 0.44675 0.24362"),
    ("S1a", (81, 21)): (1975, "1.99976 1.10794 0.51938 0.21495 0.08219", "2.07798 1.33298 0.79533 0.44784 0.24259"),
    ("S1b", (21, 9)): (35, "1.99628 1.09831 0.50702 0.20596 0.08180", "2.07112 1.32809 0.79181 0.44691 0.24367"),
    ("S1b", (81, 21)): (329, "1.99977 1.10853 0.51945 0.21495 0.08217", "2.07839 1.33325 0.79550 0.44794 0.24262"),
    ("S2", (21, 9)): (14, "1.99618 1.09728 0.504978 0.20513 0.08234", "2.06969 1.32540 0.78821 0.44378 0.24147"),
    ("S2", (81, 21)): (121, "1.99976 1.10768 0.51873 0.21424 0.08193", "2.07770 1.33219 0.79377 0.44621 0.24170"),
}
# Table 4: steps, then errors (reference less price) at the two variances. Table 5's follow from the prices above.
PAPER_ERRORS = {
    ("S1a", (61, 17)): (128, "0.00070 0.00691 0.01193 0.00710 0.00186 0.00338 0.00481 0.00589 0.00318 0.00064"),
    ("S1b", (61, 17)): (60, "0.00065 0.00632 0.01166 0.00712 0.00199 0.00247 0.00402 0.00531 0.00285 0.00053"),
    ("S2", (61, 17)): (20, "0.00069 0.00739 0.01319 0.00754 0.00121 0.00392 0.00635 0.00808 0.00544 0.00307"),
}
LOCAL_STEPS = {(21, 9): 97, (61, 17): 165, (81, 21): 1329}  # of S2


def steps(case: Case) -> int:
    return PAPER_PRICES[case][0] if case in PAPER_PRICES else PAPER_ERRORS[case][0]


def errors(case: Case, converged: Array) -> Array:
    """Converged value less price where the price is printed, and otherwise the paper's own measure of that."""
    if case in PAPER_PRICES:
        return converged - np.array([row.split() for row in PAPER_PRICES[case][1:]], float)
    return np.array(PAPER_ERRORS[case][1].split(), float).reshape(converged.shape)
