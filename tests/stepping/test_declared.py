"""A medium that is only declared gets all that the others have. `tests/ranks.py` tries its halo."""

import numpy as np
import pytest

import fibres
import smoskit as sk
from cases import near, small, stopped_at_a_checkpoint, uniform
from smoskit.diagnostics.variants import difference, random_medium
from smoskit.diagnostics.verify import misfit
from smoskit.stepping.step import Substep

pytestmark = [pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")]
ROUGH = {"medium": random_medium((30, 24), 2), "boundary": {"free_surface": True, "absorbing_cells": 5}}
ROUGH["time"] = sk.Time(0.16, 0.004, 8e-4)


def test_it_has_the_exact_waves_and_stresses_of_its_stiffness():
    rho, m, mu = 2500, 2500 * 3200**2, 2500 * 1850**2
    stiffness = {"c11": (1 + fibres.SHARE) * m, "c13": m - 2 * mu, "c33": m, "c55": mu}
    tables = {
        "sources": sk.Force((103, 96), (1, 1), sk.Ricker(10)),
        "boundary": {"absorbing_cells": 30},
        "time": sk.Time(0.4, 0.004),
    }
    same = small(
        **tables,
        medium=sk.Medium(rho=rho, stiffness=stiffness),
        receivers=sk.Receivers([(250, 130)], ["vx", "vz", "sxx"]),
    )
    with fibres.in_every_solid():
        traces = sk.run(same.replace(medium=uniform(qp=np.inf, qs=np.inf))).traces
    assert (
        misfit(
            traces,
            sk.exact(same.replace(receivers=same.receivers.replace(record=["vx", "vz"]))),
            ["vx", "vz"],
        )
        < 0.005
    )
    assert misfit(traces, sk.run(same).traces, ["sxx"]) < 0.005


def test_it_resumes_from_a_checkpoint(tmp_path, thin_sponges):
    with fibres.in_every_solid():
        with stopped_at_a_checkpoint(after=0.1):
            sk.run(small(**ROUGH), out=tmp_path, checkpoint_every=1e-9)
        assert np.load(tmp_path / "checkpoint.npz")["fields_fibre"].any()
        assert difference(sk.run(small(**ROUGH), out=tmp_path, resume=True), sk.run(small(**ROUGH))) == 0


def test_its_gradient_is_that_of_its_misfit(thin_sponges):
    case, change = small(**ROUGH), np.random.default_rng(3).normal(size=(30, 24))
    silence = {"vx": np.zeros((2, 41)), "vz": np.zeros((2, 41))}

    def value_and_gradient(way):
        moved = case.replace(medium=case.medium.replace(vp=case.medium.vp + way * change))
        return sk.gradient(moved, silence, "vp", precision="double", kernels="portable")

    with fibres.in_every_solid():
        (more, _), (less, _), (_, gradient) = map(value_and_gradient, (0.01, -0.01, 0))
    assert float((gradient.vp * change).sum()) == near((more - less) / 0.02, 1e-5)


def friction(step, here):
    here[step.state.fields["vx"]] *= 1 - 1e-5


def stiffer(step, here):
    here[step.state.fields["sxx"]] += 0.01 * step.derivatives.of(here, "vx", 0)


def creep(step, here):
    here[step.state.fields["sxz"]] *= 1 - 1e-5


@pytest.mark.parametrize(("substep", "term"), [("kick", friction), ("drift", stiffer), ("drift", creep)])
def test_a_term_that_is_not_declared_has_no_gradient(monkeypatch, substep, term):
    plain = getattr(Substep, substep)
    monkeypatch.setattr(Substep, substep, lambda step, here: (plain(step, here), term(step, here)))
    with pytest.raises(NotImplementedError, match="does not declare"):
        sk.linearize(small(), "vp")
