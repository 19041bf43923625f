"""Position errors (OSPA, mm) and the share of right counts, beside the peers."""

import numpy as np
from common import errors, parser, print_row
from peers import METHODS
from scenarios import SCENARIOS, cases

if __name__ == "__main__":
    options = parser(__doc__, trials=20)
    options.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options.add_argument(
        "--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS)
    )
    arguments = options.parse_args()
    print_row("scenario", "method", "peak", "track", "count", width=11)
    for scenario in arguments.scenarios:
        trials = list(cases(scenario, arguments))
        for method in arguments.methods:
            scores = [errors(case, METHODS[method](case)) for case in trials]
            print_row(scenario, method, *np.mean(scores, axis=0), width=11)
