"""Small nets with controllers, stored options and rated switches."""

import copy
from dataclasses import dataclass, field

import numpy as np
import pandapower as pp
import pandas as pd
from nets import EMPTY, KV
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.control.controller.DERController import DERController, PQVAreas, QModels
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object
from pandapower.timeseries import DFData

import pp_storage_planning as psp

STEP_HOURS = 4
LOAD_SHAPE = np.array([0.25, 0.35, 0.4, 0.35, 1.0, 0.5])
PV_SHAPE = np.array([0.0, 0.3, 1.0, 0.6, 0.0, 0.0])
STEPS = range(len(LOAD_SHAPE))
VOLT_VAR = {"vm_points_pu": (0.94, 0.98, 1.02, 1.06), "q_points_pu": (0.3, 0, 0, -0.3)}
Q_MODELS = {
    "none": lambda: None,
    "constant Q": lambda: QModels.QModelConstQ(-0.1),
    "power factor": lambda: QModels.QModelCosphiP(-0.93),
    "exact power factor": lambda: QModels.QModelCosphiPQ(-0.95),
    "cos phi(P)": lambda: QModels.QModelCosphiPCurve(
        {"p_points_pu": (0, 0.5, 1), "cosphi_points": (1, 1, -0.9)}
    ),
    "Q(U)": lambda: QModels.QModelQVCurve(VOLT_VAR),
    "cos phi(U)": lambda: QModels.QModelCosphiVCurve(
        {"vm_points_pu": (0.95, 1.0, 1.06), "cosphi_points": (0.95, 1, -0.93)}
    ),
}


class NamedProfile(ConstControl):
    """A subclass that changes nothing in how pandapower's class acts."""

    def describe(self):
        return f"{self.element} follows {self.profile_name}"


def line_to_village(length_km=10.0):
    """Return a slack and one 20 kV line to bus 1, which has nothing on it yet."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 2, KV, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, length_km, 0.5, 0.45, 0, max_i_ka=0.35)
    return net


def primary_substation(length_km=8.0):
    """Return a 110/20 kV transformer to bus 1, and a line from there to bus 2."""
    net = copy.deepcopy(EMPTY)
    pp.create_buses(net, 3, [110.0, KV, KV], min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=0)
    pp.create_line_from_parameters(net, 1, 2, length_km, 0.5, 0.4, 10, max_i_ka=0.5)
    return net


def by_step(values, index=None):
    """Return a data source whose columns 0, 1 and so on hold `values`, step by element."""
    return DFData(pd.DataFrame(np.asarray(values, float), index))


def add_tap_table(net, trafos, characteristic=0):
    """Let these transformers follow a table with uneven steps and a changing impedance."""
    steps = np.arange(-9, 10)
    table = {
        "id_characteristic": characteristic,
        "step": steps,
        "voltage_ratio": 1 + 0.014 * steps + 1e-4 * steps**2,
        "angle_deg": 0.0,
        "vk_percent": 11.5 + 0.15 * steps,
        "vkr_percent": 0.3,
    }
    known = [net.trafo_characteristic_table] if "trafo_characteristic_table" in net else []
    net["trafo_characteristic_table"] = pd.concat([*known, pd.DataFrame(table)], ignore_index=True)
    net.trafo["id_characteristic_table"] = net.trafo.id_characteristic_table.astype("Int64")
    net.trafo.loc[trafos, "id_characteristic_table"] = characteristic
    net.trafo.loc[trafos, "tap_dependency_table"] = True


def add_capability_curve(net, element, label, max_p_mw, max_q_mvar):
    """Give an sgen or a gen a range of Q that narrows to a third as its power rises."""
    q_mvar = np.array([max_q_mvar, max_q_mvar / 3])
    net["q_capability_curve_table"] = pd.DataFrame(
        {
            "id_q_capability_curve": 0,
            "p_mw": [0, max_p_mw],
            "q_min_mvar": -q_mvar,
            "q_max_mvar": q_mvar,
        }
    )
    net[element]["id_q_capability_characteristic"] = pd.Series({label: 0}, dtype="Int64")
    net[element]["curve_style"] = pd.Series({label: "straightLineYValues"}, dtype=object)
    create_q_capability_characteristics_object(net)


@dataclass
class ControlledNet:
    """A net, the arguments for `plan`, and the names of what was put into it."""

    net: pp.pandapowerNet
    steps: range
    profiles: dict | None = None
    options: dict = field(default_factory=dict)
    ingredients: list = field(default_factory=list)


def random_controlled_net(seed):
    """Return a stressed feeder with a random choice of all that acts in `run_timeseries`."""
    random = np.random.default_rng(seed)
    first_step = int(random.choice([0, 0, 12]))
    case = ControlledNet(_feeder(random), range(first_step, first_step + len(STEPS)))
    _add_load_profiles(case, random)
    _add_generation(case, random)
    for add in INGREDIENTS:
        if random.random() < 0.35:
            case.ingredients.append(add.__name__.strip("_"))
            add(case, random)
    return case


def _feeder(random):
    net = primary_substation(length_km=random.uniform(3, 7))
    net.sn_mva = float(random.choice([1, 100]))
    far_bus = pp.create_bus(net, KV, min_vm_pu=0.94, max_vm_pu=1.05)
    parent = random.choice([1, 2])
    pp.create_line_from_parameters(net, parent, far_bus, random.uniform(2, 6), 0.5, 0.4, 150, 0.3)
    p_mw = np.array([9, 3, 3]) * random.uniform(0.6, 1.3, 3)
    pp.create_loads(net, [1, 2, far_bus], p_mw, 0.25 * p_mw, index=[5, 2, 8])
    pv_mw = random.uniform(3, 7, 2)
    pp.create_sgens(net, [2, far_bus], pv_mw, sn_mva=1.1 * pv_mw, index=[4, 1])
    net.sgen["scaling"] = random.choice([1.0, 0.9])
    return net


def _data(case, random, columns):
    """Return a data source with these columns at the case's steps, and its rows in any order."""
    frame = pd.DataFrame(columns, case.steps)
    return DFData(frame.iloc[random.permutation(len(frame))])


def _placement(random):
    return {"level": random.choice([-1, 0, -0.5, 0.5]), "order": random.choice([-1, 0.5, 2.25])}


def _add_load_profiles(case, random):
    net = case.net
    loads = net.load.index
    for column in ("p_mw", "q_mvar"):
        data = _data(case, random, {"shape": LOAD_SHAPE})
        peaks = net.load[column].copy()
        scale = [peaks, peaks.to_numpy(), peaks.sort_index()][random.integers(3)]
        names = "shape" if random.random() < 0.5 else ["shape"] * len(loads)
        controller = NamedProfile if random.random() < 0.3 else ConstControl
        controller(net, "load", column, loads, names, data, scale, **_placement(random))


def _add_generation(case, random):
    """Each sgen has its profile in a controller of either class, or in the plan's argument."""
    net = case.net
    given = {}
    for label, peak_mw in net.sgen.p_mw.items():
        source = random.choice(["controller", "DER", "DER", "given", "given to a DER"])
        case.ingredients.append(str(source))
        data = _data(case, random, {"pv": PV_SHAPE})
        if source == "controller":
            ConstControl(net, "sgen", "p_mw", label, "pv", data, peak_mw, **_placement(random))
        elif source == "DER":
            profile = {"data_source": data, "p_profile": ["pv"]}
            is_relative = random.random() < 0.3
            scale = {"ts_absolute": False} if is_relative else {"profile_scale": peak_mw}
            _add_der(case, random, label, **profile, **scale)
        else:
            given[label] = PV_SHAPE * peak_mw
            if source == "given to a DER":
                _add_der(case, random, label)
    if given:
        case.profiles = {("sgen", "p_mw"): pd.DataFrame(given, case.steps)}


def _add_der(case, random, label, **keywords):
    model = str(random.choice(list(Q_MODELS)))
    case.ingredients.append(model)
    q_model = Q_MODELS[model]()
    if q_model is not None and random.random() < 0.3:
        case.ingredients.append("saturation")
        keywords["saturate_sn_mva"] = 0.85 * case.net.sgen.sn_mva[label]
        keywords["q_prio"] = bool(random.integers(2))
    if q_model is not None and random.random() < 0.3:
        case.ingredients.append("area")
        keywords["pqv_area"] = PQVAreas.PQVArea4120V2(raise_merge_overlap=False)
    DERController(case.net, [label], q_model=q_model, **keywords)


def _enforced_limits(case, random):
    net = case.net
    net.sgen["q_mvar"] = random.uniform(-1, 1, len(net.sgen))
    net.sgen["min_p_mw"] = [np.nan, 0.3]
    net.sgen["max_p_mw"] = net.sgen.p_mw * random.uniform(0.7, 1.1, len(net.sgen))
    net.sgen["min_q_mvar"] = [-0.6, np.nan]
    net.sgen["max_q_mvar"] = [np.nan, 0.4]
    if random.random() < 0.5:
        add_capability_curve(net, "sgen", 1, max_p_mw=net.sgen.p_mw[1], max_q_mvar=1.5)
    enforces_p, enforces_q = [(True, True), (True, False), (False, True)][random.integers(3)]
    pp.set_user_pf_options(net, enforce_p_lims=enforces_p, enforce_q_lims=enforces_q)


def _limited_gen(case, random):
    net = case.net
    bus = pp.create_bus(net, KV, min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_line_from_parameters(net, 2, bus, 2, 0.3, 0.4, 10, max_i_ka=0.3)
    for _ in range(random.integers(1, 3)):
        q_mvar = random.uniform(0.3, 1.2)
        pp.create_gen(net, bus, 0.5, vm_pu=1.0, min_q_mvar=-q_mvar, max_q_mvar=q_mvar, max_p_mw=0.4)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def _voltage_dependent_loads(case, random):
    net = case.net
    fused_bus = pp.create_bus(net, KV, min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_switch(net, 2, fused_bus, et="b")
    pp.create_loads(net, [0, 3, fused_bus], p_mw=0.3, q_mvar=0.1, index=[20, 21, 22])
    for part in ("p", "q"):
        for share in ("z", "i"):
            net.load[f"const_{share}_{part}_percent"] = random.choice([0, 20, 45], len(net.load))
    is_on = DFData(pd.DataFrame({"on": random.random(len(STEPS)) < 0.6}, case.steps))
    ConstControl(net, "load", "in_service", [21], ["on"], is_on)
    pp.set_user_pf_options(net, max_iteration=30)


def _tap_controller(case, random):
    net = case.net
    half_band_pu = random.uniform(0.012, 0.035)
    net.trafo.loc[0, "tap_pos"] = random.integers(-2, 3)
    if random.random() < 0.5:
        add_tap_table(net, [0])
    DiscreteTapControl(net, 0, 1 - half_band_pu, 1 + half_band_pu)


def _standby_transformer(case, random):
    net = case.net
    standby = pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV", tap_pos=random.integers(-3, 4))
    pp.create_switch(net, random.integers(2), standby, et="t", closed=False)


def _rated_switches(case, random):
    net = case.net
    pp.create_switch(net, random.choice([1, 2]), 0, et="l", in_ka=random.uniform(0.17, 0.3))
    side = random.integers(2)
    rating_mva = random.uniform(14, 20)
    pp.create_switch(net, side, 0, et="t", in_ka=rating_mva / net.bus.vn_kv[side] / np.sqrt(3))
    behind = pp.create_bus(net, KV, min_vm_pu=0.94, max_vm_pu=1.05)
    pp.create_switch(net, 1, behind, et="b", z_ohm=0.01, in_ka=random.uniform(0.22, 0.35))
    net.load.loc[5, "bus"] = behind


def _exchange_limits(case, random):
    net = case.net
    max_import_mw = net.load.p_mw.sum() * random.uniform(0.8, 1.0)
    max_export_mw = random.choice([0.0, 2.0, None])
    case.options["limits"] = psp.Limits(max_import_mw=max_import_mw, max_export_mw=max_export_mw)


def _curtailment(case, random):
    case.options["economics"] = psp.Economics(curtailment_cost_per_mwh=random.choice([0, 30]))


def _small_budget(case, random):
    case.options["siting"] = psp.Siting(budget=random.uniform(2e4, 4e5))


INGREDIENTS = (
    _enforced_limits,
    _limited_gen,
    _voltage_dependent_loads,
    _tap_controller,
    _standby_transformer,
    _rated_switches,
    _exchange_limits,
    _curtailment,
    _small_budget,
)
