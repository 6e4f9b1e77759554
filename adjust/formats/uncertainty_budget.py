"""A budget's keys, with the files that they name, as a model and its formulas."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adjust.arrays import Floats
from adjust.exceptions import InputError, listing, suggest
from adjust.formats.files import named_in
from adjust.formats.series_table import read_columns
from adjust.metrology.columns import Columns, in_stated_unit, series_name
from adjust.metrology.formula import NAME, Formula
from adjust.metrology.model import LIMITS, MeasurementModel, Source, coverage_factor, means_of, sources_of
from adjust.metrology.options import BudgetKeys, ErrorKeys, InputKeys
from adjust.metrology.quantities import RATIOS, factor, in_unit, number_and_unit, size_of
from adjust.metrology.scales import missing_factors
from adjust.metrology.series import runs_smoothly
from adjust.metrology.summaries import unlabelled_mean
from adjust.network.input.content import Content

if TYPE_CHECKING:
    from adjust.formats.stored.quantities import Stored

_SIZES = ("u", "U", *LIMITS)
_NAME_RULE = "a name is letters, digits and _, and does not begin with a digit"


def _sizes(keys: ErrorKeys) -> dict[str, str]:
    return {kind: getattr(keys, kind) for kind in _SIZES if getattr(keys, kind) is not None}


def _divisor_and_dof(keys: ErrorKeys, kind: str) -> tuple[float, float]:
    """What takes a stated size to a standard deviation, and that one's degrees of freedom (GUM G.4.2)."""
    dof = keys.dof or (1 / (2 * keys.reliability**2) if keys.reliability else math.inf)
    if kind != "U":
        return LIMITS.get(kind, 1.0), dof
    # A stated reliability is the reader's doubt, and was not in the coverage factor.
    return keys.k or coverage_factor(keys.dof or math.inf, keys.confidence or 0), dof


def _check_sizes(keys: ErrorKeys) -> None:
    if (keys.U is not None) != (keys.k is not None or keys.confidence is not None) or (keys.k and keys.confidence):
        raise ValueError("an expanded uncertainty U goes with either its k or its confidence")
    if keys.dof and keys.reliability:
        raise ValueError("give either dof or reliability, as each follows from the other")
    if (keys.dof or keys.reliability) and len(_sizes(keys)) != 1:
        raise ValueError(f"dof and reliability go with exactly one of {listing(_SIZES)}")


class BudgetReader:
    """`model`, `formulas` and `units` are what it has read. Faults are raised together."""

    def __init__(self, keys: BudgetKeys, folder: Path, content: Content) -> None:
        self._keys, self._folder, self._content = keys, folder, content
        self.model = MeasurementModel(notes=content.log.notes, warnings=content.log.warnings)
        self.formulas: dict[str, Formula] = {}
        self.units: dict[str, str] = {}
        self._tables: dict[Path, Columns] = {}
        # Readings that were taken together, and the errors that are one input's alone.
        self._together: dict[object, dict[str, Floats]] = defaultdict(dict)
        self._own: list[Source] = []
        self._joined: set[str] = set()
        for section, example in (("outputs", 'area = "a * b"'), ("inputs", "a = { value = 2.5, u = 0.1 }")):
            if not getattr(keys, section):
                keys.refuse(content.log, (section,), f"there are none. Add a table [{section}] with {example}")
        for name, stated in keys.inputs.items():
            with self._at("inputs", name):
                self._add_value(name, stated)
        self._add_readings()
        self._add_stored()
        self._add_formulas()
        for name in [name for name in keys.inputs if name in self.model.values]:
            with self._at("inputs", name):
                self._add_own(name, keys.inputs[name])
        content.log.raise_any()
        for name in keys.shared:
            with self._at("shared", name):
                self._add_shared(name)
        self._check_rest()
        content.log.raise_any()

    @contextmanager
    def _at(self, *path: str) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self._keys.refuse(self._content.log, path, str(error))
        except InputError as error:
            self._keys.absorb(self._content.log, path, error)

    def _add_value(self, name: str, keys: InputKeys) -> None:
        if not NAME.fullmatch(name):
            raise ValueError(_NAME_RULE)
        if sum(entry is not None for entry in (keys.value, keys.readings, keys.file)) != 1:
            raise ValueError("give exactly one of value, readings and file")
        if (keys.file is None) != (keys.quantity is None):
            raise ValueError('a stored file goes with a quantity, as in quantity = "B.e". A table goes under readings')
        if (keys.column and not isinstance(keys.readings, str)) or (keys.group and keys.readings is None):
            raise ValueError("column goes with a table of readings, and group with any readings")
        _check_sizes(keys)
        if keys.value is not None:
            unit = keys.unit or number_and_unit(keys.value)[1]
            self.model.add_input(name, in_unit(keys.value, unit), unit)
        elif keys.readings is not None:
            values, unit, rows = self._readings(name, keys)
            self.model.add_input(name, float(means_of(values[:, None])[0][0]), unit)
            self._together[keys.group or rows or (name,)][name] = values

    def _readings(self, name: str, keys: InputKeys) -> tuple[Floats, str, object]:
        """The numbers, their unit, and what is equal for columns that fill the same rows of one table."""
        if isinstance(keys.readings, tuple):
            stated = [number_and_unit(reading)[1] for reading in keys.readings]
            if not keys.unit and len(set(stated) - {""}) > 1 and not all(stated):
                raise ValueError("its readings differ in their units, and some have none. Give each one its unit")
            unit = keys.unit or stated[0]
            return np.array([in_unit(reading, unit) for reading in keys.readings]), unit, None
        file = str(keys.readings)
        if (path := named_in(self._folder, file).resolve()) not in self._tables:
            self._tables[path] = read_columns(named_in(self._folder, file), file, self._keys, self._content)
        table = self._tables[path]
        wanted = keys.column or (name if name in table.names else None)
        column = in_stated_unit(table.read(series_name(table, wanted, "column")), keys.unit, table.file)
        if table.sigma_name([column.name]):
            self.model.warnings.append(f"The sigmas in {file} are not used: {name} is the plain mean of its readings.")
        if not (filled := ~np.isnan(column.values)).any():
            raise InputError("there are no readings", table.file, column=column.name)
        if (gaps := table.lines[~filled & (table.lines < table.lines[filled].max())]).size:
            self.model.warnings.append(f"Lines of {file} with no reading of {name}: {listing(gaps)}.")
        self.model.warnings += unlabelled_mean(column.values[filled], table.lines[filled], table.file)
        return column.values[filled], column.unit, (path, filled.tobytes())

    def _add_readings(self) -> None:
        model = self.model
        lone: dict[int, list[str]] = defaultdict(list)
        for group, columns in self._together.items():
            names = list(columns)
            with self._at("inputs", names[-1]):
                if len({len(values) for values in columns.values()}) > 1:
                    raise ValueError(f"the group '{group}' needs as many readings of each of {listing(names)}")
                self._judge_readings(columns)
                count, root = len(columns[names[0]]), means_of(np.column_stack(list(columns.values())))[1]
                label = ", ".join(names) + ".readings" * any(_sizes(self._keys.inputs[name]) for name in names)
                sources = sources_of(label, names, root, max(count - 1, 1))
                model.add_errors(sources, "readings", self._keys.confidence)
                if len(names) > 1:
                    self._joined.update(names)
                    model.notes.append(f"{listing(names)} are taken as read together, and so as correlated.")
                else:
                    self._own += sources
                    lone[count] += names
        for names in (names for names in lone.values() if len(names) > 1):
            model.notes.append(f"{listing(names)} are taken as read apart. If read together, give them one group.")

    def _judge_readings(self, columns: dict[str, Floats]) -> None:
        for name, values in columns.items():
            if runs_smoothly(values - values.mean()):
                self.model.warnings.append(f"The readings of {name} drift (Abbe's test), so its u is too small.")
            if not np.ptp(values):
                cause = "has one reading" if len(values) == 1 else "has readings that are all the same"
                if not _sizes(self._keys.inputs[name]):
                    raise ValueError(f"{name} {cause}, and so no scatter. Add its limit, as in uniform = 0.005")
                self.model.warnings.append(f"The input {name} {cause}, so no scatter is in its uncertainty.")

    def _add_stored(self) -> None:
        files: dict[Path, list[str]] = defaultdict(list)
        for name, keys in self._keys.inputs.items():
            if keys.file and keys.quantity and keys.value is None and keys.readings is None:
                files[named_in(self._folder, keys.file).resolve()].append(name)
        read: dict[str, Stored] = {}
        sources: dict[str, Source] = {}
        for names in files.values():
            from adjust.formats.stored.quantities import read_quantities

            file, quantities = str(self._keys.inputs[names[0]].file), [self._keys.inputs[n].quantity for n in names]
            with self._at("inputs", names[-1]):
                read[file] = read_quantities(
                    named_in(self._folder, file), file, list(map(str, quantities)), self._content
                )
                self._adopt(names, read[file], sources)
        for (one, first), (other, second) in combinations(read.items(), 2):
            if {*first.lineage[:1]} & {*second.lineage} or {*second.lineage[:1]} & {*first.lineage}:
                cause = f"{one} and {other} rest on the same readings. Take all their quantities from the later one"
                self._keys.refuse(self._content.log, ("inputs",), cause)
            elif {*first.lineage} & {*second.lineage}:
                self.model.warnings.append(
                    f"{one} and {other} have one control. Its errors cancel only if both took the same points from it."
                )
        if sources:
            self.model.add_errors(list(sources.values()), "stored", self._keys.confidence)

    def _adopt(self, names: list[str], stored: "Stored", sources: dict[str, Source]) -> None:
        """Equal identities in different files are one source."""
        errors, sizes = stored.errors, []
        for name, value, own in zip(names, errors.values.tolist(), stored.units, strict=True):
            unit = self._keys.inputs[name].unit or own
            if (size := factor(own, unit)) is None:
                raise ValueError(f"{name} is stored in {own.replace('1', 'plain ratios')}, and cannot be in {unit}")
            sizes.append(size)
            self.model.add_input(name, value * size, unit.removesuffix("1"))
            self._joined.add(name)
        for identity, label, column in zip(errors.identities, errors.names, errors.loadings.T * sizes, strict=True):
            known = sources.get(identity) or Source(label, {}, dof=errors.dofs.get(label, math.inf))
            effects = dict(zip(names, column.tolist(), strict=True))
            sources[identity] = replace(known, effects={**known.effects, **effects})

    def _add_own(self, name: str, keys: InputKeys) -> None:
        model, sizes = self.model, _sizes(keys)
        for kind, given in sizes.items():
            divisor, dof = _divisor_and_dof(keys, kind)
            sigma = size_of(given, model.units[name]).at(model.values[name]) / divisor
            label = name if len(sizes) == 1 and keys.value is not None else f"{name}.{kind}"
            if sigma:
                self._own.append(Source(label, {name: sigma}, kind if kind in LIMITS else "normal", dof))
                model.add_errors(self._own[-1:], kind, self._keys.confidence)
        shared = any(name in (source.inputs or ()) for source in self._keys.shared.values())
        if keys.value is not None and not sizes and not shared:
            raise ValueError(f"it has no uncertainty. Give one of {listing(_SIZES)}; or u = 0 if it is exact")

    def _known(self, name: str) -> str:
        if name not in self.model.values:
            raise ValueError(f"there is no input '{name}'; {suggest(name, self.model.values)}")
        return name

    def _add_shared(self, name: str) -> None:
        keys, model = self._keys.shared[name], self.model
        _check_sizes(keys)
        if len(_sizes(keys)) != 1 or not keys.inputs:
            raise ValueError(f'give inputs, as in inputs = ["a", "b"], and exactly one of {listing(_SIZES)}')
        if any(source.name == name for source in model.sources):
            raise ValueError("an input or a stored source has this name")
        ((kind, given),) = _sizes(keys).items()
        divisor, dof = _divisor_and_dof(keys, kind)
        effects, units = {}, {model.units[self._known(target)] for target in keys.inputs}
        for target, weight in keys.inputs.items():
            size, value = size_of(given, model.units[target]), model.values[target]
            if size.constant and len(units) > 1 and size == size_of(given, min(units - {model.units[target]})):
                raise ValueError(f"its inputs are in {listing(sorted(filter(None, units)))}, so its size needs a unit")
            if size.constant and size.ratio and value < 0:
                raise ValueError(f"{target} is negative, so give its share and its constant as two sources")
            effects[target] = weight * (size.constant + size.ratio * value) / divisor
        source = Source(name, effects, kind if kind in LIMITS else "normal", dof)
        model.add_errors([source], name, self._keys.confidence)

    def _add_formulas(self) -> None:
        units = dict(self.model.units)
        for name, keys in self._keys.outputs.items():
            with self._at("outputs", name):
                known, self.units[name] = [*self._keys.inputs, *self.units], keys.unit or ""
                if name in self._keys.inputs or not NAME.fullmatch(name):
                    raise ValueError("an input has this name" if name in self._keys.inputs else _NAME_RULE)
                if not keys.formula:
                    raise ValueError('it needs a formula, as in formula = "a * b"')
                self.formulas[name] = Formula(keys.formula, known)
                found = self.formulas[name].unit(units).removesuffix("1")
                if factor(found, self.units[name]) not in (None, 1):
                    raise ValueError(f"the formula gives {found}, and not {keys.unit}. Write out the factor")
                self.units[name] = units[name] = keys.unit or (found if found not in RATIOS else "")

    def _check_rest(self) -> None:
        with self._at("correlations"):
            for name in (name for pair in self._keys.correlations for name in pair):
                if self._known(name) in self._joined:
                    raise ValueError(f"those of {name} follow from its readings or its file, and cannot be stated too")
                if not any(name in source.effects for source in self._own):
                    raise ValueError(f"{name} has no error of its own to be correlated")
            self.model.correlate(self._keys.correlations, self._own)
        self.model.warnings += missing_factors(self.formulas, self.model.units | self.units)
        used = set[str]().union(*(formula.names for formula in self.formulas.values()))
        if unused := [name for name in self._keys.inputs if name not in used]:
            self.model.warnings.append(f"Inputs that no formula uses: {listing(unused)}.")
        # Files were read first, but the user's order is the one to report.
        for values in (self.model.values, self.model.limits):
            values.update({name: values.pop(name) for name in self._keys.inputs})
