"""How often the radius at a dipole's peak holds a true source, with head_error=0."""

import numpy as np
from common import parser, print_row
from scenarios import SCENARIOS, cases

from mne_gmpf import GMPFSolver

LEVELS = 0.5, 0.9, 0.99


def coverage(trials):
    solver, inside, radii = None, [], []
    for case in trials:
        solver = solver or GMPFSolver(
            case.head.forward, case.head.noise_cov, head_error=0, random_state=0
        )
        result = solver.fit(case.evoked)
        by_level = [result.credible_radius(level) for level in LEVELS]
        for k, dipole in enumerate(result.dipoles):
            peak = np.abs(dipole.amplitude).argmax()
            sample = case.evoked.time_as_index(dipole.times[peak], use_rounding=True)[0]
            error = np.linalg.norm(case.pos[:, sample] - dipole.pos[peak], axis=1).min()
            radii.append([radius[k][peak] for radius in by_level])
            inside.append(error <= np.array(radii[-1]))
    return len(inside), *np.mean(inside, axis=0), 1e3 * np.median(radii, axis=0)[1]


if __name__ == "__main__":
    options = parser(__doc__, trials=60)
    default = ["evoked", "synchronous", "eeg", "moving"]
    choices = [name for name in SCENARIOS if name != "silence"]
    options.add_argument("--scenarios", nargs="+", choices=choices, default=default)
    arguments = options.parse_args()
    print_row("scenario", "dipoles", "50 %", "90 %", "99 %", "r90 (mm)")
    for scenario in arguments.scenarios:
        print_row(scenario, *coverage(cases(scenario, arguments)))
