"""The private parts of Numba that we use. A failure here names the files to bring up to date."""

import inspect
import pkgutil

import numba
import pytest

pytestmark = pytest.mark.stack

CACHING, JIT, DENSITY = "caching.py", "kernels/jit.py", "kernels/density.py"
INTRINSICS = "kernels/lanes.py, layout.py, panels.py and tiles.py"

#: Each function, the first of its parameters as we pass them, and where we do.
CALLS = [
    ("core.caching:FunctionCache", "py_func", CACHING),
    ("core.caching:FunctionCache.save_overload", "self sig data", CACHING),
    ("core.caching:IndexDataCacheFile", "cache_path filename_base source_stamp", CACHING),
    ("core.caching:IndexDataCacheFile.save", "self key data", CACHING),
    ("core.caching:IndexDataCacheFile.load", "self key", CACHING),
    ("core.caching:IndexDataCacheFile._load_index", "self", CACHING),
    ("core.caching:NullCache", "", CACHING),
    ("core.serialize:dumps", "obj", CACHING),
    ("core.ccallback:CFunc", "pyfunc sig locals options", JIT),
    ("core.cgutils:get_or_insert_function", "module fnty name", INTRINSICS),
    ("core.cgutils:unpack_tuple", "builder tup", INTRINSICS),
    ("core.cgutils:alloca_once_value", "builder value", INTRINSICS),
    ("core.cgutils:for_range", "builder count start", INTRINSICS),
    ("core.imputils:impl_ret_borrowed", "ctx builder retty ret", INTRINSICS),
    ("core.base:BaseContext.make_array", "self typ", INTRINSICS),
    ("core.base:BaseContext.make_tuple", "self builder typ values", INTRINSICS),
    ("core.runtime.context:NRTContext.incref", "self builder typ value", INTRINSICS),
    ("core.cgutils:_StructProxy._getvalue", "self", INTRINSICS),
    ("np.arrayobj:populate_array", "array data shape strides itemsize meminfo", INTRINSICS),
]
#: Each attribute, from a compiled function with Numba's own cache, and where we use it.
ATTRIBUTES = [
    ("kernel._cache", JIT),
    ("kernel._cache._impl.filename_base", CACHING),
    ("kernel._cache._cache_file._source_stamp", CACHING),
    ("callback._cache", JIT),
    ("result.library.get_pointer_to_function", DENSITY),
    ("result.fndesc.llvm_cfunc_wrapper_name", DENSITY),
]


def changed(name, where):
    return f"Numba {numba.__version__} has changed {name}, which bayesss uses in {where}."


def double(x):
    return 2 * x


@pytest.fixture(scope="module")
def compiled():
    kernel = numba.njit("float64(float64)", cache=True)(double)
    callback = numba.cfunc("float64(float64)")(double)
    return {"kernel": kernel, "callback": callback, "result": next(iter(kernel.overloads.values()))}


@pytest.mark.parametrize(("name", "parameters", "where"), CALLS)
def test_a_private_function_takes_what_we_pass(name, parameters, where):
    try:
        found = inspect.signature(pkgutil.resolve_name(f"numba.{name}"))
        found.bind(*parameters.split())
    except (ImportError, AttributeError, TypeError) as error:
        pytest.fail(f"{changed(name, where)} {error}")
    assert " ".join(found.parameters).startswith(parameters), changed(name, where)


@pytest.mark.parametrize(("path", "where"), ATTRIBUTES)
def test_a_private_attribute_is_there(compiled, path, where):
    first, *rest = path.split(".")
    owner = compiled[first]
    for name in rest:
        assert hasattr(owner, name), changed(path, where)
        owner = getattr(owner, name)
