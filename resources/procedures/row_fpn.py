"""A measurement of your own. Run it with: sensorbench measure row_fpn.py --light 0.3"""

import numpy as np

from sensorbench.core import Metric, Parameter, Plot, Procedure, Result, Run, Series, Values


class RowFpn(Procedure):
    name = "row-fpn"
    title = "Row FPN"
    method = "The sigma of the row means in even light, with the temporal noise taken out."
    parameters = (
        Parameter("light", "Light", "As a fraction of full scale.", default=0.5, high=2),
        Parameter("frames", "Frames", "How many to average.", default=16, low=2, high=1000),
    )

    def run(self, run: Run, values: Values) -> Result:
        run.set_light(values.light)
        frames = run.frames(values.frames)
        rows = np.array([frame.corrected.mean(axis=1) for frame in frames])
        means, count = rows.mean(axis=0), rows.shape[1]
        if count < 2:
            return Result(stopped="This sensor has only one row.")
        noise_lsb2 = (rows - rows.mean(axis=1, keepdims=True)).var(axis=0, ddof=1).mean()
        fpn_lsb = np.sqrt(max(means.var(ddof=1) - noise_lsb2 / values.frames, 0))
        numbers = np.arange(count, dtype=float)
        return Result(
            metrics={"row_fpn_lsb": Metric(fpn_lsb, "LSB", label="Row FPN")},
            table={"row": numbers, "mean_lsb": means},
            plots=[Plot("Row means", "Row", "Mean (LSB)", (Series("mean", numbers, means),))],
        )
