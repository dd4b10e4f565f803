"""Values that older studies could leave out, so that those studies still run."""

from cosim.study.schema import Study

SOFT_SENSOR_CONSTANTS = {
    "filtered-demand": {"lag": 15.0},
    "furnace-moisture": {"drying_time": 120.0},
    "combustion-power": {
        "heating_value": 18.5,
        "air_demand": 5.954,
        "flue_ratio": 0.993,
        "drying_time": 120.0,
        "lag": 5.0,
    },
}


def assumed_constants(study: Study, sensor: str) -> dict[str, float]:
    """Those that the study does not give this soft sensor."""
    keys = study.soft_sensors[sensor]
    return {
        key: value
        for key, value in SOFT_SENSOR_CONSTANTS.get(keys.type, {}).items()
        if key not in keys.options
    }


def assumption_warnings(study: Study) -> list[str]:
    return [
        f"soft_sensors.{name} lacks constants, and assumes those of the shipped boiler: "
        f"{', '.join(f'{key} = {value:g}' for key, value in assumed.items())}. Give your plant's own."
        for name in study.soft_sensors
        if (assumed := assumed_constants(study, name))
    ]
