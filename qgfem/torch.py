"""PyTorch's modules as sources, and a forecast as a function that PyTorch can differentiate."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from qgfem.errors import InputError
from qgfem.experiments.forecast import Forecast
from qgfem.simulation.sources import Fields, OnDemand

try:
    import torch
except ImportError:
    raise ImportError('qgfem.torch needs PyTorch: run make env, or pip install "qgfem[torch]"') from None

__all__ = ["Source", "differentiable"]

_FLOW = ("q", "q_filtered", "psi")


class Source:
    """A `torch.nn.Module` as a source, for a `Forecast` or a `Simulation`.

    The module is called with a source's `fields`, as tensors of its own type, and returns ∂q/∂t.
    """

    def __init__(self, module: torch.nn.Module) -> None:
        if not isinstance(module, torch.nn.Module):
            raise InputError("qgfem.torch.Source: it takes a torch.nn.Module; give one")
        self.module = module
        torch.get_num_threads()  # PyTorch chooses on first use, which would undo a run's limit of one thread

    def __call__(self, fields: Fields) -> np.ndarray:
        """The module's contribution to ∂q/∂t, as a NumPy array."""
        with torch.no_grad():
            return _array(self._rate(fields, self._inputs(fields, False)))

    def vjp(self, fields: Fields, gradient: np.ndarray) -> dict[str, np.ndarray]:
        """Turn a gradient with respect to the source's result into gradients with respect to its inputs.

        There is one for each field that the module uses, and one flat array for all of its weights.
        """
        weights, tensors = self._weights(), self._inputs(fields, True)
        with torch.enable_grad():
            rate = self._rate(fields, tensors)
            inputs = [*tensors.values(), *weights]  # now with all that the module has read
            found: Any = [None] * len(inputs)
            if rate.requires_grad:
                found = torch.autograd.grad(
                    rate, inputs, torch.from_numpy(gradient).to(rate), allow_unused=True
                )
        result = {name: _array(x) for name, x in zip(tensors, found, strict=False) if x is not None}
        pairs = zip(weights, found[len(tensors) :], strict=True)
        parts = [np.zeros(w.numel()) if x is None else _array(x).ravel() for w, x in pairs]
        return result | {"weights": np.concatenate([np.zeros(0), *parts])}

    def jvp(self, fields: Fields, changes: Mapping[str, np.ndarray]) -> np.ndarray:
        """How the source's result changes, to first order, when the fields change by `changes`."""
        tensors = self._tensors({name: _field(fields, name) for name in changes})
        changes = self._tensors(changes)

        def rate(*values: torch.Tensor) -> torch.Tensor:
            return self._rate(fields, dict(zip(tensors, values, strict=True)))

        return _array(
            torch.autograd.functional.jvp(rate, (*tensors.values(),), (*map(changes.get, tensors),))[1]
        )

    def _weights(self) -> list[torch.Tensor]:
        return [x for x in self.module.parameters() if x.requires_grad]

    def _tensors(self, arrays: Mapping[str, np.ndarray]) -> dict[str, torch.Tensor]:
        like = next(self.module.parameters(), torch.zeros(0, dtype=torch.float64))
        return {name: torch.from_numpy(np.array(x)).to(like.device, like.dtype) for name, x in arrays.items()}

    def _inputs(self, fields: Fields, with_gradient: bool) -> OnDemand:
        """Each field becomes a tensor when it is first looked up."""

        def tensor(name: str) -> torch.Tensor:
            return self._tensors({name: _field(fields, name)})[name].requires_grad_(with_gradient)

        tensors = OnDemand()
        tensors.compute = tensor
        return tensors

    def _rate(self, fields: Fields, tensors: Mapping[str, torch.Tensor]) -> torch.Tensor:
        flow = {name: tensors[name] for name in _FLOW} | self._tensors({"x": fields.x, "y": fields.y})
        tracers = {name: tensors[name] for name in fields.tracers}
        return self.module(replace(fields, **flow, tracers=tracers, _derived=tensors))


def differentiable(model: Forecast) -> Callable[..., dict[str, torch.Tensor]]:
    """The forecast as a function of tensors, which returns a dictionary of them.

    It takes a start, a dictionary of controls and a `time`, as the forecast does. The start is a tensor of q,
    a dictionary of tensors such as one time of an earlier result, or anything else that the forecast takes.
    Gradients reach those tensors, and the weights of each `Source`.
    """

    def forecast(start: Any = None, controls: Mapping[str, Any] | None = None, *, time: float = 0.0) -> dict:
        call = _Call(model, start, dict(controls or {}), time)
        return dict(zip(call.fields.data_vars, _Function.apply(call, *call.inputs.values()), strict=True))

    return forecast


class _Call:
    """`inputs` has the tensors that it depends on, by their place in the forecast's gradient."""

    def __init__(self, model: Forecast, start: Any, controls: dict[str, Any], time: float) -> None:
        self._model, self._time = model, time
        given = {("start", None): start} | {(name, None): x for name, x in controls.items()}
        if isinstance(start, dict):
            given |= {("start", name): x for name, x in start.items()}
            start = {name: _array(x) for name, x in start.items()}
        self._arguments = _array(start), {name: _array(x) for name, x in controls.items()}
        self.inputs: dict[tuple, torch.Tensor] = {key: x for key, x in given.items() if torch.is_tensor(x)}
        for name, source in model._sources.items():
            first = 0
            for weight in source._weights() if isinstance(source, Source) else ():
                self.inputs[name, (first, first := first + weight.numel())] = weight
        self._run()

    def _run(self) -> None:
        self.fields: xr.Dataset = self._model(*self._arguments, time=self._time)
        self._mark = self._model._ends

    def gradients(self, of_fields: Any) -> list[torch.Tensor]:
        if self._model._start is None or self._model._ends is not self._mark:  # it has been called since
            self._run()
        pairs = zip(map(str, self.fields.data_vars), of_fields, strict=True)
        found, results = self._model.adjoint(**{name: _array(x) for name, x in pairs if x is not None}), []
        for (name, part), tensor in self.inputs.items():
            whole: Any = found.get(name, np.zeros(part[1]) if isinstance(part, tuple) else None)
            values = whole if part is None else whole[slice(*part) if isinstance(part, tuple) else part]
            values = torch.from_numpy(np.array(values)).to(tensor)
            results.append(values.reshape(tensor.shape) if tensor.ndim else values.sum())
        return results


class _Function(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, call: _Call, *inputs: torch.Tensor) -> tuple[torch.Tensor, ...]:
        context.call = call
        context.save_for_backward(*inputs)
        context.set_materialize_grads(False)
        return tuple(torch.from_numpy(x.values) for x in call.fields.data_vars.values())

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *gradients: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        _ = context.saved_tensors  # PyTorch refuses here if a weight has changed since
        return None, *context.call.gradients(gradients)


def _field(fields: Fields, name: str) -> np.ndarray:
    return fields.tracers[name] if name in fields.tracers else getattr(fields, name)


def _array(value: Any) -> Any:
    return value.detach().cpu().numpy().astype(float) if torch.is_tensor(value) else value
