"""The test beds: twelve outputs of six models, and five more that are kept from all tuning."""

from functools import partial
from typing import Any

from scipy import stats

from glamkit_simopt.simulator import Factors, SimOpt

_ARCS, _PRODUCTS = 13, 10


def _between(lower: float, upper: float) -> Any:
    return stats.uniform(lower, upper - lower)


def _whole(lower: int, upper: int) -> Any:
    return stats.randint(lower, upper + 1)


def _network(**arcs: float) -> Factors:
    return {"arc_means": tuple(arcs.values())}


def _assortment(stock: float, customers: float, mu: float) -> Factors:
    return {
        "num_prod": _PRODUCTS,
        "init_level": [int(stock)] * _PRODUCTS,
        "num_customer": int(customers),
        "mu": mu,
        "c_utility": [0.3 * product - 2.5 for product in range(_PRODUCTS)],
    }


def _inventory(s: float, gap: float, **means: float) -> Factors:
    return {"s": s, "S": s + gap, **means}


def _queue(arrival_rate: float, service_rate: float) -> Factors:
    return {"lambda": arrival_rate, "mu": service_rate}


def _seats(stock: float, reserved: float, **others: float) -> Factors:
    return {"initial_inventory": stock, "reservation_qtys": [reserved, 0.6 * reserved], **others}


def _facilities(**capacities: float) -> Factors:
    return {"capacity": list(capacities.values())}


def _restaurant(small: float, large: float, n_hours: float) -> Factors:
    return {"num_tables": [int(small), 2, 1, int(large)], "n_hours": n_hours}


def _bed(name: str, model: str, responses: list[str], inputs: dict[str, Any], factors: Any = dict) -> dict[str, SimOpt]:
    return {f"{name}.{response}": SimOpt(model, response, inputs, factors) for response in responses}


BEDS = {
    **_bed(
        "activity_network",
        "fixedsan.FixedSAN",
        ["longest_path_length"],
        {f"arc{arc + 1}": _between(0.2, 3) for arc in range(_ARCS)},
        _network,
    ),
    **_bed(
        "assortment",
        "dynamnews.DynamNews",
        ["n_prod_stockout"],
        {"stock": _whole(1, 6), "customers": _whole(10, 45), "mu": _between(0.5, 2)},
        _assortment,
    ),
    **_bed(
        "inventory",
        "sscont.SSCont",
        ["avg_holding_costs", "avg_order_costs", "avg_backorder_costs", "on_time_rate"],
        {
            "s": _between(400, 1200),
            "gap": _between(200, 1200),
            "demand_mean": _between(70, 130),
            "lead_mean": _between(3, 9),
        },
        _inventory,
    ),
    **_bed(
        "iron_ore",
        "ironore.IronOre",
        ["total_profit", "mean_stock"],
        {
            "price_prod": _between(70, 110),
            "price_sell": _between(85, 135),
            "price_stop": _between(30, 65),
            "st_dev": _between(4, 12),
        },
    ),
    **_bed(
        "mm1",
        "mm1queue.MM1Queue",
        ["avg_sojourn_time", "frac_cust_wait"],
        {"arrival_rate": _between(0.5, 2.5), "service_rate": _between(2.6, 5)},
        _queue,
    ),
    **_bed(
        "newsvendor",
        "cntnv.CntNV",
        ["profit", "stockout_qty"],
        {"order_quantity": _between(0.08, 0.5), "sales_price": _between(7, 12), "Burr_k": _between(10, 30)},
    ),
}

# No choice in glamkit has been made by these. To keep them a fair test, never tune on them.
UNSEEN = {
    **_bed(
        "seats",
        "rmitd.RMITD",
        ["revenue"],
        {"stock": _between(50, 200), "reserved": _between(10, 50), "gamma_shape": _between(0.7, 3)},
        _seats,
    ),
    **_bed(
        "facilities",
        "facilitysizing.FacilitySize",
        ["n_cut"],
        {name: _between(70, 200) for name in ("first", "second", "third")},
        _facilities,
    ),
    **_bed(
        "restaurant",
        "tableallocation.TableAllocation",
        ["total_revenue"],
        {"small": _whole(1, 6), "large": _whole(1, 4), "n_hours": _between(2, 5)},
        _restaurant,
    ),
    **_bed(
        "sourcing",
        "dualsourcing.DualSourcing",
        ["average_penalty_cost"],
        {"order_level_reg": _between(70, 120), "order_level_exp": _between(30, 60), "st_dev": _between(6, 14)},
        partial(dict, n_days=200),
    ),
    **_bed(
        "chess",
        "chessmm.ChessMatchmaking",
        ["avg_wait_time"],
        {"allowable_diff": _between(30, 300), "elo_sd": _between(200, 600)},
        partial(dict, num_players=200),
    ),
}
