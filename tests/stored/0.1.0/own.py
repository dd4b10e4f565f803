import math

from controllers import Controller, Diagnostics, Note


class Integral(Controller):
    def __init__(self, seconds: float = 60.0):
        self.seconds = seconds

    def design(self, bench):
        power = bench.loop.manipulated["power"].nominal
        test = bench.run(60, {"power": [power] + [power + 1] * 59})
        self.plant_gain = test["temperature"][-1] - test["temperature"][0]
        return [Note(f"{self.plant_gain:.1f} K for each kW")]

    def start(self, loop):
        self.gain, self.errors = loop.step / (self.plant_gain * self.seconds), []

    def step(self, sample):
        error = sample.setpoints["temperature"] - sample.measured["temperature"]
        self.errors.append(error)
        return {} if math.isnan(error) else {"power": sample.inputs["power"] + self.gain * error}

    def diagnostics(self):
        return Diagnostics(traces={"error": self.errors})
