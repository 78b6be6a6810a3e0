"""Tests that are moved to a later tier for their time alone, by a pattern in their names."""

SLOW = (
    "test_anisotropy.py::test_(every_field.*medium[05]|plane_waves.*-25-|plane_waves.*cycles[13]|thin_layers)",
    "test_anisotropy.py::test_(energy.*surface|a_trace.*-0|reciprocity.*upright)",
    "test_anisotropic_input.py::test_(media_that_break|a_tilted_run_resumes|files_layers|directions_are)",
    "test_derivatives.py::.*(hills|tilted|upright)",
    "test_gradients.py::test_(a_uniform|each_misfit.*options[12]|the_misfits_are|a_budget.*0.3|single_prec)",
    "test_gradients.py::test_(density_varies|data_come_from|a_wavelet_is|what_the_run|data_are_resampled)",
    "test_inversion.py::test_(an_anomaly|the_commands)",
    "test_kernels.py::test_they_agree_in_anisotropic_media.*upright",
    "test_schedules.py::test_threads.*(3-D|tilted)",
    "test_output.py::test_a_resumed_run.*shortens-portable",
    "test_special.py::test_laguerre_rule.500",
    "test_survey.py::test_local_workers",
    "test_machines.py::test_a_run_(needs_no_home|that_a_device_accepts)",
    "test_physics.py::test_the_automatic_step_is_stable",
    "test_cli.py::test_the_papers_1d_error",
)
LONG = (
    "test_advice.py::test_random_cases",
    "test_anisotropic_input.py::test_media_that_break.*medium[23]",
    "test_anisotropy.py::test_(turning.*layers[145]|energy.*-3-)",
    "test_cuda.py::test_(address_sanitizer.*all-clean|uneven_ground.*3-lake|anisotropy.*3-tilted)",
    "test_derivatives.py::test_each_derivative.*(hills|tilted|upright)",
    "test_docs.py::test_notebooks.*[256789]_",
    "test_edges.py::test_nothing_grows.*(soil|vp/vs)",
    "test_gradients.py::test_(the_operator|a_budget.*portable|a_uniform.*medium0)",
    "test_ground.py::test_(lambs_problem_in_3d|a_shore)",
    "test_inversion.py::test_(least_squares|loss_is_found|a_killed|the_values_of_layers)",
    "test_kernels.py::test_(whole_simulations.*single-3|fused_and_portable.*3-single|uneven_and_tilted)",
    "test_kernels.py::test_they_agree_in_anisotropic_media.*-3",
)
