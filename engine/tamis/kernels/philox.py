"""Counter-based random numbers: Philox4x32-10 (Salmon and others, 2011), uniforms and normals.

The key is the seed. The counter holds a 64-bit position, the number of the tile's first particle, and the row
with the kernel's purpose, so no draw depends on which rank makes it or on what was drawn before that row.
"""

import math

from tamis.kernels.ir import F32, F64, I32, I64, Function, Value, routine
from tamis.kernels.vector_math import economised, polynomial, sqrt

_LOW = 2**32 - 1
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)
_KEY, _PARTICLE, _ROW, _POSITION = range(4)
NORMALS_AT_ONCE = 128  # `fill_normals` writes a multiple of this many


def philox(counter: list[Value], key: list[Value]) -> list[Value]:
    """Each 32-bit word rides in the low half of 64 bits, where one instruction gives a whole product."""
    for _ in range(10):
        first, second = (counter[0] & _LOW) * _MULTIPLIERS[0], (counter[2] & _LOW) * _MULTIPLIERS[1]
        counter = [(second >> 32) ^ (counter[1] ^ key[0]), second, (first >> 32) ^ (counter[3] ^ key[1]), first]
        key = [word + step for word, step in zip(key, _KEY_STEPS, strict=True)]
    return [word & _LOW for word in counter]


def open_stream(function: Function, seed: Value, particle: Value, row: Value, purpose: int) -> Value:
    stream = function.allocate(I64, 4)
    for slot, word in {_KEY: seed, _PARTICLE: particle, _ROW: row | purpose << 28, _POSITION: 0}.items():
        stream.at(slot).store(function.coerce(word, I64))
    return stream


def next_bits(stream: Value, lanes: int) -> tuple[Value, Value]:
    """Twice 64 random bits in each lane."""
    key, particle, row, position = (stream.at(slot).load(I64) for slot in (_KEY, _PARTICLE, _ROW, _POSITION))
    stream.at(_POSITION).store(position + lanes)
    positions = position + stream.function.sequence(range(lanes))
    words = philox([positions, positions >> 32, particle, row], [key, key >> 32])
    return words[0] | words[1] << 32, words[2] | words[3] << 32


def to_uniform(bits: Value) -> Value:
    """Strictly between 0 and 1."""
    return (bits >> 12 | 1023 << 52).bits(F64) - (1 - 2.0**-53)


def box_muller(radius_bits: Value, angle_bits: Value) -> tuple[Value, Value]:
    """Two float32 normals from two 32-bit words. The tails end at 6.76 standard deviations."""
    root_half = 0x3F3504F3
    shifted = (radius_bits.convert("uitofp", F32) + 0.5).bits(I32) - (root_half + (32 << 23))
    exponent = shifted.signed_shift(23).convert("sitofp", F32)
    f = ((shifted & (2**23 - 1)) + root_half).bits(F32) - 1.0
    series = [-2 * term for term in economised("log1p", "-0.293", "0.4143", 8)]
    radius = sqrt(f * polynomial(f, series) + exponent * (-2 * math.log(2)))
    # 31 bits give an angle in the right half of the circle, and the top bit mirrors it.
    angle = (angle_bits << 1).convert("sitofp", F32) * (math.pi / 2**32)
    z = angle * angle
    sine = angle * polynomial(z, [1.0, *economised("sin", "0", "2.468", 3)])
    cosine = polynomial(z, [1.0, *economised("cos", "0", "2.468", 3)])
    return radius * sine, ((radius * cosine).bits(I32) ^ (angle_bits & 2**31)).bits(F32)


@routine
def fill_normals(stream: Value, buffer: Value, count: Value) -> Value:
    """Two passes, since the CPU overlaps the iterations of two short loops better than those of one long one."""
    function = stream.function
    lanes = min(4 * function.module.width, NORMALS_AT_ONCE // 4)
    with function.loop(0, count, 4 * lanes) as start:
        for half, bits in enumerate(next_bits(stream, lanes)):
            buffer.at(start + 2 * lanes * half, F32).store(bits)
    with function.loop(0, count, 4 * lanes) as start:
        places = [buffer.at(start + 2 * lanes * half, F32) for half in range(2)]
        for place, normals in zip(places, box_muller(*(each.load(I32, 2 * lanes) for each in places)), strict=True):
            place.store(normals)
    return count
