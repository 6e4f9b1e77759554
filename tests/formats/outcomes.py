"""What the tests of several readers ask of a result."""


def place(result, point):
    return result.points.loc[point, ["e", "n", "h"]].to_numpy(float)


def warned(result, words):
    return any(words in warning for warning in result.warnings)
