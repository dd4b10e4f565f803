"""Our own readers of Modelica text and of tables, on damaged input: a value or one of our errors."""

import contextlib
import random
import re

import pytest

from fmu.errors import BuildError
from fmu.export.dae.table_files import read_matrix
from fmu.export.dae.values import InvalidError
from fmu.export.frontend.scopes import Instances, NotResolvedError
from fmu.export.frontend.size_limit import check_size
from fmu.export.frontend.sources import resolve
from fmu.export.frontend.staging import StagedSources
from fmu.export.frontend.statements import CodeReader
from fmu.export.frontend.text import members
from fmu.export.frontend.workarounds.function_bodies import OPAQUE_FUNCTION
from fmu.export.frontend.workarounds.withheld_code import Policy

MODEL = """within; model M "A model" import M.Q.{k}; import R = M.Q.Data;
  package Q constant Real k = -1/2; record Data Real a = 1; end Data; type E = enumeration(a, b); end Q;
  package Q2 = Q(k = 2);
  connector P Real p; flow Real m; stream Real h; end P;
  function f input Real x[:]; input R r = R(); output Real y; algorithm
    for i in 1:size(x, 1) loop if x[i] > 0 then y := x[end]; break; end if; end for; end f;
  model C replaceable package Medium = Q(k = 1) constrainedby Q(k = 3); outer Real t; P p; Real u; end C;
  parameter Integer n = 2, z[2] = zeros(2); inner Real t(start = 1) = delay(time, 1e-1) "late";
  replaceable C c[n](redeclare package Medium = Q2, u = 2*z, each p.p.start = 1) constrainedby C(u = 1);
equation
  for i in 1:n - 1 loop if n > 1 then connect(c[i].p, c[i + 1].p); assert(t > 0, "no"); end if; end for;
  when {sample(0, 1), initial()} then (t, ) = f({j*k for j in 1:2, l in 1:3}, r = R(a = 2));
  elsewhen not edge(t) then reinit(t, [1, 2; 3, .4]); end when; // the end
initial algorithm
  while t < 1 loop t := if t > 0 then .M.Q.k else Q.E.a; end while;
  annotation(experiment(StopTime = 1));
end M;"""
TABLE = "#1\ndouble t(2, 2) # two rows\n0, 1\n2 3e0\nfloat u(1,1)\n5"


def damaged(text, seed):
    chance = random.Random(seed)
    words = re.findall(r"\w+|\s+|.", text)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(words))
        stray = chance.choice([*words, "é", "²", "/*", "'", "\\", "9" * 5000, "1e", "\0"])
        words[at : at + chance.choice([0, 1, 1, 3, 20, 1000])] = [stray] * chance.choice([0, 1, 1, 2])
        words = words or [" "]
    return "".join(words)


def read_all(file, folder):
    model, sources = resolve("M", [file])
    staging = StagedSources(folder, sources, OPAQUE_FUNCTION, {"f"})
    check_size(staging, model, model)
    staging.withhold(Policy(everything=True))
    reader = CodeReader(Instances(staging.top_level(), model, None), lambda *_: "here")
    scope = reader.instances[""]
    return [reader.statements(code, scope) for code in scope.definition.sections]


def test_the_model_is_sound_before_it_is_damaged(tmp_path):
    (file := tmp_path / "M.mo").write_text(MODEL)
    assert list(map(len, read_all(file, tmp_path))) == [2, 1]


@pytest.mark.parametrize("first", [0, 100])
def test_damaged_modelica(tmp_path, first):
    for seed in range(first, first + 100):
        (file := tmp_path / "M.mo").write_text(text := damaged(MODEL, seed), encoding="utf-8")
        assert all(x.start < x.end <= len(text) for x in members(text, 0, len(text)))
        with contextlib.suppress(BuildError, NotResolvedError, RecursionError):  # which `flatten` explains
            read_all(file, tmp_path)


@pytest.mark.parametrize("name", ["t.txt", "t.csv"])
def test_damaged_tables(tmp_path, name):
    for seed in range(200):
        (tmp_path / name).write_text(damaged(TABLE, seed), encoding="utf-8")
        with contextlib.suppress(InvalidError):
            assert read_matrix(tmp_path / name, "t").ndim == 2
