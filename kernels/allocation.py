"""New arrays within kernels. They start on a cache line.

numba's own `np.zeros` and `np.empty` compile four functions for each kind of array, a seventh of the first start.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels.lanes import LANES


def _allocator(zeroed: bool) -> Any:
    @intrinsic
    def allocate(_: Any, shape: Any, kind: Any) -> Any:
        side_types = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
        array_type = types.Array(kind.instance_type, len(side_types), "C")

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            given = cgutils.unpack_tuple(builder, args[0]) if isinstance(shape, types.BaseTuple) else args[:1]
            sides = [context.cast(builder, *each, types.intp) for each in zip(given, side_types, strict=True)]
            item = context.get_data_type(array_type.dtype)
            strides = [context.get_constant(types.intp, context.get_abi_sizeof(item))]
            for side in reversed(sides):
                strides.insert(0, builder.mul(strides[0], side))
            memory = context.nrt.meminfo_alloc_aligned(builder, strides[0], LANES)
            data = context.nrt.meminfo_data(builder, memory)
            if zeroed:
                cgutils.memset(builder, data, strides[0], 0)
            array, data = context.make_array(array_type)(context, builder), builder.bitcast(data, item.as_pointer())
            context.populate_array(
                array, data=data, shape=sides, strides=strides[1:], itemsize=strides[-1], meminfo=memory
            )
            return array._getvalue()

        return array_type(shape, kind), generate

    return allocate


new_array, new_zeros = _allocator(zeroed=False), _allocator(zeroed=True)
