"""All that can be known of the GPU path without a GPU."""

import inspect
import mmap
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import host_cuda
import smoskit as sk
from cases import VARIED, busy, difference, small
from smoskit.engine.loop import TimeLoop
from smoskit.kernels.cuda import OPTIONS, source
from smoskit.kernels.machine import Machine
from smoskit.plan.plan import make_plan

pytestmark = pytest.mark.filterwarnings("ignore::smoskit.errors.InputWarning")


def require(available, what):
    if not available:
        (pytest.fail if os.environ.get("SMOSKIT_REQUIRE_COMPILERS") else pytest.skip)(
            f"{what} is not installed"
        )


@pytest.fixture
def compiler():
    require(shutil.which("g++") and sys.platform == "linux", "g++ for Linux")


@pytest.fixture
def cupy():
    try:
        import cupy
        from cupy.cuda import nvrtc

        nvrtc.getVersion()
    except Exception:
        require(False, "CuPy with NVRTC")
    return cupy


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90"])
@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_source_compiles_without_spills_or_stray_doubles(cupy, architecture, ndim, dtype):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source(dtype, ndim, 4), "step.cu", [], [])
    nvrtc.compileProgram(
        program,
        [*OPTIONS, f"-arch={architecture}", "--ptxas-options=-v", "--no-cache"][
            : None if nvrtc.getVersion() >= (12, 9) else -1
        ],
    )
    spills = re.findall(r"(\d+) bytes spill", nvrtc.getProgramLog(program))
    assert spills and set(spills) == {"0"}
    assert (b".f64" in nvrtc.getPTX(program)) == (dtype is np.float64)


@pytest.mark.parametrize("name", VARIED)
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_host_build_reproduces_the_portable_step(compiler, ndim, name):
    case = busy(ndim, steps=12, **VARIED[name])
    assert (
        difference(
            host_cuda.run_on_host(case, precision="double"),
            sk.run(case, kernels="portable", precision="double"),
        )
        < 1e-11
    )


@pytest.mark.parametrize("order", [2, 16])
def test_host_build_in_single_precision_at_other_orders(compiler, order):
    case = busy(2, "surface", "uneven", order=order)
    assert difference(host_cuda.run_on_host(case), sk.run(case, kernels="portable")) < 1e-4


def loop_on_host(case):
    plan = make_plan(case, np.float32)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Machine, "stepper", host_cuda.host_stepper)
        loop = TimeLoop.of(plan, 0, Machine(), None)
    loop.start()
    return loop


def test_a_step_takes_a_handful_of_launches(compiler):
    loop = loop_on_host(small(boundary=sk.Boundary("periodic")))
    before = host_cuda.HostKernel.launches
    loop.step()
    assert host_cuda.HostKernel.launches - before == 7  # two phases, two wraps, one source and two fields


def test_indices_beyond_two_to_the_31(compiler):
    """The same step, with its components laid 2³¹ elements apart in memory that is never touched."""
    loop = loop_on_host(busy(1).replace(snapshots=None))
    for _ in range(10):
        loop.step()
    stepper, apart = loop.stepper, 2**31 + 16
    try:
        no_reserve = 0x4000
        space = mmap.mmap(-1, 2 * apart * 4, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | no_reserve)
    except OSError:
        pytest.skip("17 GB of address space cannot be mapped")
    far, size = np.frombuffer(space, np.float32).reshape(2, apart), stepper.layout.size
    far[:, :size], absorbed = stepper.state.fields, stepper.state.absorbed[0].copy()
    before = stepper.state.fields.copy()
    stepper.advance_velocity(1.0)
    stepper.state.absorbed[0][...] = absorbed
    stepper.set_layers(late=False)
    stepper.frames[1.0] = stepper.frames[1.0]._replace(fields=far.reshape(-1), size=apart)
    stepper.advance_velocity(1.0)
    assert (before != stepper.state.fields).any()
    np.testing.assert_array_equal(far[:, :size], stepper.state.fields)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("argument", "expected"), [("all", "clean"), ("overrun", "ERROR: AddressSanitizer: heap")]
)
def test_address_sanitizer_finds_nothing_but_a_planted_overrun(compiler, argument, expected):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    require(Path(libraries[0]).is_absolute(), "AddressSanitizer")
    environment = os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, host_cuda.__file__, argument], env=environment, capture_output=True, text=True
    )
    assert expected in done.stdout + done.stderr, done.stderr[-2000:]


def test_calls_fit_the_installed_cupy(cupy):
    from array_api_compat import cupy as xp

    calls = [
        (cupy.asarray, 1, {}),
        (cupy.asnumpy, 1, {}),
        (cupy.zeros, 1, {"dtype": 0}),
        (cupy.ones, 1, {"dtype": 0}),
        (xp.fft.rfft, 1, {"axis": 0, "norm": "ortho"}),
        (xp.fft.irfft, 1, {"n": 4, "axis": 0, "norm": "ortho"}),
        (xp.take, 2, {"axis": 0}),
        (xp.roll, 2, {"axis": 0}),
        (xp.sum, 1, {"axis": 0}),
        (xp.reshape, 2, {}),
        (xp.max, 1, {}),
        (xp.min, 1, {}),
        (xp.asarray, 1, {"device": None}),
        (xp.clip, 1, {"min": 0}),
        (xp.astype, 2, {}),
        (xp.full_like, 2, {}),
    ]
    for function, positional, named in calls:
        inspect.signature(function).bind(*[None] * positional, **named)
    used = re.findall(
        r"\bxp\.(\w+)", "".join(path.read_text() for path in Path(sk.__file__).parent.rglob("*.py"))
    )
    assert [name for name in set(used) if not hasattr(xp, name)] == []
    assert cupy.RawKernel(source(np.float32, 2, 4), "kick", OPTIONS).options == OPTIONS
    runtime = cupy.cuda.runtime
    assert all(
        map(
            callable,
            (
                runtime.memGetInfo,
                runtime.getDeviceCount,
                runtime.getDeviceProperties,
                cupy.cuda.Device.use,
                cupy.cuda.MemoryPool.free_bytes,
            ),
        )
    )
