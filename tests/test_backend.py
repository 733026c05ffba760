import jax.numpy as jnp

from jaxdpcc.core import backend


def test_a_program_is_traced_anew_for_a_pretended_gpu():
    batch = backend.compiled(lambda: jnp.int32(backend.current().function_batch))
    with backend.pretending(backend.GPU):
        assert batch() == backend.GPU.function_batch
    assert batch() == backend.CPU.function_batch != backend.GPU.function_batch


def test_an_unknown_option_costs_only_itself():
    real = ("xla_cpu_prefer_vector_width", 512)
    assert backend.known((("xla_cpu_no_such_option", 1), real)) == dict([real])
