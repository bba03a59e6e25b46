"""The two matrix products of a layer, each on a block of results that stays in registers.

Numba's loops reach a fraction of this speed, so the blocks are written in LLVM's portable vectors.
An operand is a flat float32 array and an offset into it. In bfloat16, each of its elements holds
two numbers, and a product sums over both.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic

_FEATURES = "" if config.CPU_NAME else binding.get_host_cpu_features().flatten()
LANES = 16 if "+avx512f" in _FEATURES else 8
#: A block is NEURONS by VECTORS registers: half of those that the processor has.
NEURONS, VECTORS = 4, LANES // 4
BLOCK_ROWS = VECTORS * LANES

_FLOAT, _INDEX, _INT32 = ir.FloatType(), ir.IntType(64), ir.IntType(32)
_VECTOR = ir.VectorType(_FLOAT, LANES)


class _Block:
    """Writes the code of one block."""

    def __init__(self, builder: Any, *, bfloat16: bool) -> None:
        self.builder, self._bfloat16 = builder, bfloat16
        zeros = _VECTOR([0.0] * LANES)
        self._sums = [cgutils.alloca_once_value(builder, zeros) for _ in range(NEURONS * VECTORS)]

    def at(self, pointer: Any, *terms: tuple[Any, Any]) -> Any:
        """The pointer, moved by each term's product."""
        for term in terms:
            step, count = (_INDEX(value) if isinstance(value, int) else value for value in term)
            pointer = self.builder.gep(pointer, [self.builder.mul(step, count)])
        return pointer

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def store(self, vector: Any, pointer: Any) -> None:
        self.builder.store(vector, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def shuffle(self, first: Any, second: Any, lanes: Sequence[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.VectorType(_INT32, LANES)(list(lanes)))

    def spread(self, number: Any) -> Any:
        vector = self.builder.insert_element(_VECTOR(None), number, _INT32(0))
        return self.shuffle(vector, vector, [0] * LANES)

    def add_products(self, lefts: Sequence[Any], rights: Sequence[Any]) -> None:
        pairs = ((left, right) for left in lefts for right in rights)
        for total, (left, right) in zip(self._sums, pairs, strict=True):
            self.builder.store(self._product(left, right, self.builder.load(total)), total)

    def sums(self) -> list[Any]:
        return [self.builder.load(total) for total in self._sums]

    def _call(self, name: str, *arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, arguments)

    def _product(self, left: Any, right: Any, total: Any) -> Any:
        builder, fused = self.builder, f"llvm.fmuladd.v{LANES}f32"
        if not self._bfloat16:
            return self._call(fused, left, right, total)
        words = ir.VectorType(_INT32, LANES)
        left, right = builder.bitcast(left, words), builder.bitcast(right, words)
        if "+avx512bf16" in _FEATURES:
            return self._call("llvm.x86.avx512bf16.dpbf16ps.512", total, left, right)
        for half, by in ((builder.and_, -65536), (builder.shl, 16)):
            halves = (builder.bitcast(half(w, words([by] * LANES)), _VECTOR) for w in (left, right))
            total = self._call(fused, *halves, total)
        return total


def _operation(write: Callable[..., None], *, bfloat16: bool) -> Any:
    """A function for kernels. It takes a tuple of (array, offset) pairs, and one of numbers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointers = []
        for kind, pair in zip(
            signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True
        ):
            array, offset = cgutils.unpack_tuple(builder, pair)
            data = context.make_array(kind[0])(context, builder, array).data
            pointers.append(builder.gep(data, [offset]))
        numbers = cgutils.unpack_tuple(builder, arguments[1])
        write(_Block(builder, bfloat16=bfloat16), *pointers, *numbers)

    def declare(_: Any, operands: Any, numbers: Any) -> Any:
        return types.void(operands, numbers), generate

    return intrinsic(declare)


def _write_layer(
    block: _Block, out: Any, weights: Any, inputs: Any, gates: Any, *numbers: Any
) -> None:
    builder, (neuron_step, input_step, count, stride, slope, gated) = block.builder, numbers
    with cgutils.for_range(builder, count) as loop:
        weight, row = (
            block.at(weights, (input_step, loop.index)),
            block.at(inputs, (stride, loop.index)),
        )
        block.add_products(
            [
                block.spread(builder.load(block.at(weight, (neuron_step, u))))
                for u in range(NEURONS)
            ],
            [block.load(block.at(row, (LANES, vector))) for vector in range(VECTORS)],
        )
    for index, total in enumerate(block.sums()):
        place = (stride, index // VECTORS), (LANES, index % VECTORS)
        gate = builder.select(gated, block.load(block.at(gates, *place)), total)
        positive = builder.fcmp_ordered(">", gate, _VECTOR([0.0] * LANES))
        leaked = builder.fmul(total, block.spread(slope))
        block.store(builder.select(positive, total, leaked), block.at(out, *place))


def _write_dots(block: _Block, out: Any, lefts: Any, rights: Any, count: Any, stride: Any) -> None:
    builder = block.builder
    with cgutils.for_range(builder, builder.sdiv(count, _INDEX(LANES))) as loop:
        block.add_products(
            *(
                [block.load(block.at(side, (stride, row), (LANES, loop.index))) for row in range(n)]
                for side, n in ((lefts, NEURONS), (rights, VECTORS))
            )
        )
    sums = block.sums()
    while len(sums) > 1:  # Neighbouring lanes are added, until each register is one lane.
        sums = [
            builder.fadd(*(block.shuffle(a, b, range(odd, 2 * LANES, 2)) for odd in (0, 1)))
            for a, b in zip(sums[::2], sums[1::2], strict=True)
        ]
    block.store(sums[0], out)


#: `(out, weights, inputs, gates), (neuron_step, input_step, count, stride, slope, gated)`:
#: NEURONS rows of `weights @ inputs`, BLOCK_ROWS long. Each is multiplied by `slope` unless its
#: gate is positive, or without `gated` unless it is itself.
layer_block = _operation(_write_layer, bfloat16=False)
layer_block_bfloat16 = _operation(_write_layer, bfloat16=True)
#: `(out, lefts, rights), (count, stride)`: the dot products of NEURONS rows with VECTORS rows.
dot_block = _operation(_write_dots, bfloat16=False)
dot_block_bfloat16 = _operation(_write_dots, bfloat16=True)


def _write_prefetch(block: _Block, start: Any, count: Any) -> None:
    builder = block.builder
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    with cgutils.for_range_slice(
        builder, _INDEX(0), builder.add(count, _INDEX(15)), _INDEX(16)
    ) as (at, _):
        line = builder.bitcast(builder.gep(start, [at]), cgutils.voidptr_t)
        builder.call(function, [line, _INT32(0), _INT32(3), _INT32(1)])  # To read, soon, data.


#: `(start,), (count,)`: ask for so many elements to be brought into the cache.
prefetch = _operation(_write_prefetch, bfloat16=False)
