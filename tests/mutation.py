"""Seeded damage to a valid file."""

import re

EXPONENTS = (b"e99", b"e-99", b"e17", b"e-320", b"e300", b"0")


def mutated(data, generator, splinters):
    for _ in range(generator.choice([1, 1, 2, 5])):
        # Headers and keys are near the top.
        at = generator.randrange(min(len(data), generator.choice([80, 400, 10**6])) + 1)
        end, lines = at + generator.choice([0, 1, 3, 12]), data.split(b"\n")
        row = generator.randrange(len(lines))
        # Damage at the end of a number more often leaves a file that can be read.
        digit = generator.choice([match.end() for match in re.finditer(rb"\d+", data)] or [0])
        data = generator.choice(
            [
                *[data[:at] + generator.choice(splinters) + data[end:]] * 4,
                *[data[:digit] + generator.choice(EXPONENTS) + data[digit:]] * 2,
                data[:at] + data[end:],
                data[:at],
                b"\n".join(lines[:row] + lines[row + 1 :]),
                b"\n".join(lines[: row + 1] + lines[row:]),
            ]
        )
    return data
