"""The types of the arrays that kernels take: the kind of number, and how many axes. All are contiguous.

A kernel is compiled for what its annotations say, so it can be compiled before it is called, and on any core.
"""

from typing import Annotated

import numba

from kernels.decorators import Array

BOOL_1D = Annotated[Array, numba.boolean[::1]]
BOOL_2D = Annotated[Array, numba.boolean[:, ::1]]
C128_1D = Annotated[Array, numba.complex128[::1]]
C128_2D = Annotated[Array, numba.complex128[:, ::1]]
F32_1D = Annotated[Array, numba.float32[::1]]
F32_2D = Annotated[Array, numba.float32[:, ::1]]
F32_3D = Annotated[Array, numba.float32[:, :, ::1]]
F64_1D = Annotated[Array, numba.float64[::1]]
F64_2D = Annotated[Array, numba.float64[:, ::1]]
F64_3D = Annotated[Array, numba.float64[:, :, ::1]]
F64_4D = Annotated[Array, numba.float64[:, :, :, ::1]]
I8_1D = Annotated[Array, numba.int8[::1]]
I8_2D = Annotated[Array, numba.int8[:, ::1]]
I8_3D = Annotated[Array, numba.int8[:, :, ::1]]
I16_2D = Annotated[Array, numba.int16[:, ::1]]
I32_3D = Annotated[Array, numba.int32[:, :, ::1]]
I64_1D = Annotated[Array, numba.int64[::1]]
I64_2D = Annotated[Array, numba.int64[:, ::1]]
U8_1D = Annotated[Array, numba.uint8[::1]]
U8_2D = Annotated[Array, numba.uint8[:, ::1]]
U8_3D = Annotated[Array, numba.uint8[:, :, ::1]]
U16_1D = Annotated[Array, numba.uint16[::1]]
U16_2D = Annotated[Array, numba.uint16[:, ::1]]
U16_3D = Annotated[Array, numba.uint16[:, :, ::1]]
