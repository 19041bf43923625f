class GMPFResult:
    def __init__(s, r):
        import numpy as np

        s._record = r
        s.dipoles = [
            x.to_dipole(r.anatomy.mesh, r.times, r.gof, r.khi2, r.gof.astype(int), "x")
            for x in r.sources
        ]

    def credible_radius(s, l):
        return [x.credible_radius(s._record.anatomy.mesh, l) for x in s._record.sources]
