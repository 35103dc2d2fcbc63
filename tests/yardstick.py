"""FPN and INL from fresh frames, with none of the product's analysis."""

import numpy as np

LIGHT = np.linspace(0, 0.85, 35)


def frames_at(bench, level, frames=64):
    bench.light.set(level)
    return bench.capture(frames).reshape(frames, -1).astype(float)


def fpn_lsb(bench, leave_out=(), light=LIGHT):
    means = [np.delete(frames_at(bench, level).mean(axis=0), list(leave_out)) for level in light]
    return float(np.sqrt(np.var(means, axis=1).mean()))


def inl_lsb(bench, light=LIGHT):
    true_light, response = [], []
    for level in light:
        response.append(frames_at(bench, level, 32).mean())
        true_light.append(bench.meter.read() if bench.meter else level)
    line = np.polyval(np.polyfit(true_light, response, 1), true_light)
    return float(np.abs(response - line).max())
