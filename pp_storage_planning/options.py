"""The options that all methods share.

Each checks its fields when it is made. All money is in one currency, whichever that is.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, TypeGuard

from pp_storage_planning.errors import Findings

MAX_STANDBY_PERCENT = 50  # no real battery comes close, and at 100 it could never charge
MAX_CURRENCY_LENGTH = 12  # characters


class OptionCheck:
    """Checks the fields of one frozen options object, and collects the faults in `findings`.

    Fields are given by name. Valid numbers and labels are stored back as plain Python types.
    """

    def __init__(self, options: object) -> None:
        self._options = options
        self._class_name = type(options).__name__
        self._faulty_fields: set[str] = set()
        self.findings = Findings()

    def number(
        self,
        *names: str,
        above: float = -math.inf,
        at_least: float = -math.inf,
        at_most: float = math.inf,
        whole: bool = False,
        optional: bool = False,
    ) -> None:
        """Check that each field is a finite number within the bounds, or None if `optional`."""
        bounds = {"above": above, "at least": at_least, "at most": at_most}
        requirement = _describe_number(bounds, whole=whole, optional=optional)
        for name in names:
            value = getattr(self._options, name)
            if value is None and optional:
                continue
            is_number = _is_integer(value) if whole else is_real_number(value)
            is_finite = is_number and math.isfinite(value)
            if is_finite and above < value and at_least <= value <= at_most:
                # NumPy's small types would overflow in later arithmetic.
                self._store(name, int(value) if isinstance(value, Integral) else float(value))
            else:
                self.fault(name, requirement)

    def one_of(self, name: str, choices: Iterable[object]) -> None:
        """Check that a field is one of `choices`."""
        if getattr(self._options, name) not in tuple(choices):
            self.fault(name, " or ".join(repr(choice) for choice in choices))

    def labels(self, name: str, element: str) -> None:
        """Check that a field is None or holds integer labels, as those of `net[element]` are.

        The labels are stored as a tuple without repeats.
        """
        value = getattr(self._options, name)
        if value is None:
            return
        if isinstance(value, Iterable):
            labels = list(value)
            if all(_is_integer(label) for label in labels):
                self._store(name, tuple(dict.fromkeys(map(int, labels))))
                return
        self.fault(name, f"a list of labels from net.{element}.index, or None")

    def ordered(self, lower_name: str, upper_name: str, *, strictly: bool = False) -> None:
        """Check that one field does not exceed another, unless either is None or faulty."""
        lower = getattr(self._options, lower_name)
        upper = getattr(self._options, upper_name)
        if lower is None or upper is None or self._faulty_fields & {lower_name, upper_name}:
            return
        if lower > upper or (strictly and lower == upper):
            relation = "be below" if strictly else "not exceed"
            self.findings.append(
                f"{self._class_name}.{lower_name} ({lower:g}) must {relation} "
                f"{upper_name} ({upper:g})."
            )

    def fault(self, name: str, requirement: str) -> None:
        """Record that a field is faulty. `requirement` completes the words "but must be"."""
        self._faulty_fields.add(name)
        value = getattr(self._options, name)
        self.findings.append(f"{self._class_name}.{name} is {value!r}, but must be {requirement}.")

    def _store(self, name: str, value: object) -> None:
        """Set a field, although the options object is frozen."""
        object.__setattr__(self._options, name, value)


def is_real_number(value: object) -> TypeGuard[float]:
    """Return whether `value` is a real number. Python counts a bool as one, but this does not."""
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_integer(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _is_short_label(value: object) -> bool:
    is_text = isinstance(value, str) and value.isprintable()
    return is_text and bool(str(value).strip()) and len(str(value)) <= MAX_CURRENCY_LENGTH


def _describe_number(bounds: dict[str, float], *, whole: bool, optional: bool) -> str:
    """Describe a valid value, as in "a finite number, above 0 and at most 1, or None"."""
    kind = "a whole number" if whole else "a finite number"
    conditions = [f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound)]
    description = f"{kind}, {' and '.join(conditions)}"
    return f"{description}, or None" if optional else description


@dataclass(frozen=True, kw_only=True)
class Battery:
    """The battery technology and its costs.

    Attributes:
        cost_per_kwh: Up-front cost per kWh of nameplate energy.
        cost_per_kva: Up-front cost per kVA of inverter rating.
        cost_per_site: Up-front cost of each site, whatever its size.
        maintenance_percent_per_year: Maintenance cost, as a share of the whole up-front cost.
        lifetime_years: Years over which the up-front cost is spread.
        charge_efficiency: Share of the energy drawn that is stored.
        discharge_efficiency: Share of the energy taken from the store that reaches the grid.
        min_soc_percent: Lowest state of charge.
        max_soc_percent: Highest state of charge.
        min_duration_hours: Least `max_e_mwh / sn_mva` of a planned battery.
        max_duration_hours: Greatest `max_e_mwh / sn_mva` of a planned battery.
        max_cycles_per_day: Mean over the horizon, or None. A cycle takes `max_e_mwh` out of the
            store.
        reactive_power: Whether the inverter may use its spare rating for reactive power.
        end_of_life_capacity_percent: The battery is sized and operated as if it had only this much
            of its nameplate energy. Its state of charge and its cycles refer to what is left.
        standby_percent: The share of `sn_mva` that it draws from the grid at all times.
        wear_cost_per_mwh: The cost of each MWh that it discharges.
    """

    cost_per_kwh: float = 250.0
    cost_per_kva: float = 287.0
    cost_per_site: float = 10_000.0
    maintenance_percent_per_year: float = 1.0
    lifetime_years: float = 15
    charge_efficiency: float = 0.955
    discharge_efficiency: float = 0.955
    min_soc_percent: float = 10.0
    max_soc_percent: float = 100.0
    min_duration_hours: float = 1.0
    max_duration_hours: float = 8.0
    max_cycles_per_day: float | None = 2.0
    reactive_power: bool = True
    end_of_life_capacity_percent: float = 100.0
    standby_percent: float = 0.0
    wear_cost_per_mwh: float = 0.0

    @classmethod
    def lfp(cls, **changes: Any) -> Battery:
        """A lithium iron phosphate battery that ages, draws standby power and wears.

        It keeps 80 % of its capacity, at which NREL's REopt replaces a battery. It draws 1 % of its
        rating, as the `Storage` element of EPRI's OpenDSS does. Its wear costs 6 per MWh: in REopt
        a kWh cycled takes 2.46e-5 kWh of capacity, which is valued here at 250 per kWh.

        `changes` set any field, as in `Battery.lfp(cost_per_kwh=180)`.
        """
        typical: dict[str, Any] = {
            "end_of_life_capacity_percent": 80.0,
            "standby_percent": 1.0,
            "wear_cost_per_mwh": 6.0,
        }
        return cls(**(typical | changes))

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number(
            "cost_per_kwh",
            "cost_per_kva",
            "cost_per_site",
            "maintenance_percent_per_year",
            "wear_cost_per_mwh",
            at_least=0,
        )
        check.number("lifetime_years", "max_duration_hours", above=0)
        check.number("min_duration_hours", at_least=0)
        check.number("charge_efficiency", "discharge_efficiency", above=0, at_most=1)
        check.number("min_soc_percent", "max_soc_percent", at_least=0, at_most=100)
        check.number("max_cycles_per_day", above=0, optional=True)
        check.number("end_of_life_capacity_percent", above=0, at_most=100)
        check.number("standby_percent", at_least=0, at_most=MAX_STANDBY_PERCENT)
        check.one_of("reactive_power", (True, False))
        check.ordered("min_soc_percent", "max_soc_percent", strictly=True)
        check.ordered("min_duration_hours", "max_duration_hours")
        check.findings.raise_any()


@dataclass(frozen=True, kw_only=True)
class UpgradeCosts:
    """What it costs to reinforce, compensate or regulate the grid.

    The default prices of cables and plain transformers are those of the dena distribution grid
    study, and are old. The other defaults are assumptions.

    Attributes:
        area: Which of the two cable prices apply, "rural" or "urban".
        lv_rural_per_km: A cable of up to 1 kV, with its trench.
        lv_urban_per_km: The same in a town.
        mv_rural_per_km: A cable of above 1 and below 60 kV.
        mv_urban_per_km: The same in a town.
        hv_per_km: A line of 60 kV or more. None leaves those without a price.
        lv_transformer: A transformer of 630 kVA that feeds a grid of up to 1 kV.
        mv_transformer: A transformer of 40 MVA that feeds any higher voltage.
        lifetime_years: The life of cables and transformers.
        lv_regulated_transformer: A transformer of 630 kVA with an on-load tap changer and its
            voltage regulator. It replaces one that feeds a grid of up to 1 kV.
        voltage_regulator: The regulator for a transformer that has an on-load tap changer.
        capacitor_per_kvar: A fixed capacitor bank.
        statcom_per_kvar: A STATCOM, which injects or absorbs reactive power as needed.
        compensation_per_site: Each capacitor bank or STATCOM, whatever its size.
        compensation_lifetime_years: The life of capacitor banks, STATCOMs and voltage regulators.
    """

    area: Literal["rural", "urban"] = "rural"
    lv_rural_per_km: float = 60_000.0
    lv_urban_per_km: float = 100_000.0
    mv_rural_per_km: float = 80_000.0
    mv_urban_per_km: float = 140_000.0
    hv_per_km: float | None = None
    lv_transformer: float = 10_000.0
    mv_transformer: float = 1_000_000.0
    lifetime_years: float = 40
    lv_regulated_transformer: float = 30_000.0
    voltage_regulator: float = 30_000.0
    capacitor_per_kvar: float = 20.0
    statcom_per_kvar: float = 120.0
    compensation_per_site: float = 10_000.0
    compensation_lifetime_years: float = 20

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.one_of("area", ("rural", "urban"))
        check.number(
            "lv_rural_per_km", "lv_urban_per_km", "mv_rural_per_km", "mv_urban_per_km", at_least=0
        )
        check.number("hv_per_km", at_least=0, optional=True)
        check.number("lv_transformer", "mv_transformer", at_least=0)
        check.number("lv_regulated_transformer", "voltage_regulator", at_least=0)
        check.number("capacitor_per_kvar", "statcom_per_kvar", "compensation_per_site", at_least=0)
        check.number("lifetime_years", "compensation_lifetime_years", above=0)
        check.findings.raise_any()


@dataclass(frozen=True, kw_only=True)
class Economics:
    """The cost of money, and what may be done besides building batteries.

    Attributes:
        discount_rate: Per year, as a fraction.
        curtailment_cost_per_mwh: Paid for curtailed generation, on top of its lost value. None
            forbids curtailment.
        lost_load_cost_per_mwh: Paid for load that is shed. It must exceed the highest price. None
            forbids load shedding.
        horizon_years: That of a roadmap, of a cash flow and of the multi-year methods. By default
            one battery life.
        load_growth_rate: Per year, as a fraction, for a roadmap and those methods.
        generation_growth_rate: Likewise, for the sgens.
        inflation_rate: Per year, as a fraction, on energy prices and running costs.
        upgrades: What cables, transformers and compensation cost.
        trading: Whether the batteries may earn on price differences. If not, they serve the grid
            alone, and what they draw and feed in for that is still billed at the given prices.
        currency: A label for all sums of money, such as "EUR". Nothing is converted.
    """

    discount_rate: float = 0.05
    curtailment_cost_per_mwh: float | None = None
    lost_load_cost_per_mwh: float | None = None
    horizon_years: int | None = None
    load_growth_rate: float = 0.0
    generation_growth_rate: float = 0.0
    inflation_rate: float = 0.0
    upgrades: UpgradeCosts = UpgradeCosts()
    trading: bool = True
    currency: str | None = None

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number(
            "discount_rate",
            "load_growth_rate",
            "generation_growth_rate",
            "inflation_rate",
            above=-1,
            at_most=1,
        )
        check.number("horizon_years", at_least=1, at_most=100, whole=True, optional=True)
        check.number(
            "curtailment_cost_per_mwh", "lost_load_cost_per_mwh", at_least=0, optional=True
        )
        if not isinstance(self.upgrades, UpgradeCosts):
            check.fault("upgrades", "made with UpgradeCosts(...)")
        check.one_of("trading", (True, False))
        if self.currency is not None and not _is_short_label(self.currency):
            check.fault("currency", f"a label of 1 to {MAX_CURRENCY_LENGTH} characters, or None")
        check.findings.raise_any()

    def _money(self, amount: float) -> str:
        """A whole amount with the currency, as in "27,379 EUR"."""
        return self._with_currency(f"{amount:z,.0f}")

    def _price(self, amount: float) -> str:
        """Likewise for a price per unit, whose decimals matter."""
        return self._with_currency(f"{amount:,.10g}")

    def _with_currency(self, number: str) -> str:
        return number if self.currency is None else f"{number} {self.currency}"


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Limits for the whole grid.

    A limit on voltage or loading that is None comes from the net's own column, or is the default
    where that is unset.

    Attributes:
        min_vm_pu: Lowest voltage, by default 0.9. A slack bus has no voltage limit.
        max_vm_pu: Highest voltage, by default 1.1.
        max_loading_percent: Highest current in lines, transformers and switches, by default 100 %
            of the rating.
        max_import_mw: Most active power drawn from all slacks together. By default there is no
            such limit, whatever `net.ext_grid` says.
        max_export_mw: Most active power fed back into them, as a positive number. Likewise.
    """

    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    max_import_mw: float | None = None
    max_export_mw: float | None = None

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.number("min_vm_pu", "max_vm_pu", at_least=0, at_most=2, optional=True)
        check.number("max_loading_percent", above=0, optional=True)
        check.number("max_import_mw", "max_export_mw", at_least=0, optional=True)
        check.ordered("min_vm_pu", "max_vm_pu", strictly=True)
        check.findings.raise_any()

    @property
    def _caps_exchange(self) -> bool:
        return self.max_import_mw is not None or self.max_export_mw is not None


@dataclass(frozen=True, kw_only=True)
class Siting:
    """Where batteries may go, and how many and how large they may be. None sets no bound.

    Attributes:
        buses: Labels in `net.bus`. By default every supplied bus that is not a slack or fused with
            one. Those count too if the exchange has a limit and a slack has load or generation.
        max_sites: Most sites to build.
        budget: Most to spend up front, on energy, power and sites together.
        min_sn_mva: Least rating of each site that is built.
        max_sn_mva: Greatest rating of each site.
        min_e_mwh: Least nameplate energy of each site that is built.
        max_e_mwh: Greatest nameplate energy of each site.
    """

    buses: Iterable[int] | None = None
    max_sites: int | None = None
    budget: float | None = None
    min_sn_mva: float | None = None
    max_sn_mva: float | None = None
    min_e_mwh: float | None = None
    max_e_mwh: float | None = None

    def __post_init__(self) -> None:
        check = OptionCheck(self)
        check.labels("buses", "bus")
        check.number("max_sites", at_least=0, whole=True, optional=True)
        check.number("budget", "min_sn_mva", "min_e_mwh", at_least=0, optional=True)
        check.number("max_sn_mva", "max_e_mwh", above=0, optional=True)
        check.ordered("min_sn_mva", "max_sn_mva")
        check.ordered("min_e_mwh", "max_e_mwh")
        check.findings.raise_any()
