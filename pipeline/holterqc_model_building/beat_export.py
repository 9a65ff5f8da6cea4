"""Write the fitted beat network as ONNX in eight bits, which runs at a third of the cost."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from holterqc.array_types import Floats
from holterqc.measuring.beat_network import BeatNetwork, runtime
from holterqc.measuring.kernels.network_input import PHASES
from holterqc_model_building.beat_examples import BeatExamples
from holterqc_model_building.beat_fitting import LAYERS, Parameters, fit_beat_network
from holterqc_model_building.sources import Sources
from holterqc_model_building.stages import Row

_LARGEST_LOG_ODDS = 8.0


def in_floats(parameters: Parameters) -> onnx.ModelProto:
    constants = {"low": np.array(-_LARGEST_LOG_ODDS, np.float32), "high": np.array(_LARGEST_LOG_ODDS, np.float32)}
    nodes, x = [helper.make_node("Transpose", ["wave"], ["x"], perm=[0, 3, 1, 2])], "x"

    def apply(operator: str, *inputs: str, **attributes: list[int]) -> str:
        name = f"{operator}{len(nodes)}"
        nodes.append(helper.make_node(operator, inputs, [name], name, **attributes))
        return name

    for k, (layer, (weights, biases)) in enumerate(zip(LAYERS, parameters, strict=True)):
        constants |= {f"weights{k}": weights, f"biases{k}": biases}
        geometry = {"strides": [1, layer.stride], "dilations": [1, layer.dilation], "pads": [0, layer.padding] * 2}
        y = apply("Conv", x, f"weights{k}", f"biases{k}", **geometry)
        x = apply("Clip", y, "low", "high") if layer is LAYERS[-1] else apply("Relu", y)
    x = apply("Sigmoid", apply("Transpose", x, perm=[0, 2, 3, 1]))
    graph = helper.make_graph(
        nodes,
        "beats",
        [helper.make_tensor_value_info("wave", TensorProto.FLOAT, ["window", 1, "step", 2 * PHASES])],
        [helper.make_tensor_value_info(x, TensorProto.FLOAT, ["window", 1, "frame", LAYERS[-1].channels])],
        [numpy_helper.from_array(values, name) for name, values in constants.items()],
    )
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def make_beat_network(sources: Sources, count: int, steps: int, seed: int) -> Iterator[Row]:
    """Fit the network to `count` examples, and give it as one row."""
    examples = BeatExamples(sources.ecgs, sources.noises, count, np.random.default_rng(seed))
    network = in_eight_bits(fit_beat_network(examples, steps, seed), examples.batch(512).inputs)
    yield {"onnx": np.frombuffer(network.onnx, np.uint8)}


def in_eight_bits(parameters: Parameters, examples: Floats) -> BeatNetwork:
    """Quantise the network to eight bits. `examples` are (example, step, channel), and set the range of each layer."""
    runtime()
    from onnxruntime import quantization

    class Examples:
        remaining = iter(np.array_split(examples[:, np.newaxis], max(len(examples) // 4, 1)))

        def get_next(self) -> dict[str, Floats] | None:
            return next(({"wave": part} for part in self.remaining), None)

    logging.getLogger().addFilter(lambda record: "pre-processing" not in record.getMessage())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "beats.onnx")
        quantization.quantize_static(
            in_floats(parameters),
            path,
            Examples(),
            quant_format=quantization.QuantFormat.QOperator,
            op_types_to_quantize=["Conv", "Relu", "Clip"],
            per_channel=True,
            reduce_range=True,  # with all eight bits in the weights, sums overflow on processors without VNNI
            activation_type=quantization.QuantType.QUInt8,
            extra_options={"CalibMovingAverage": True},
        )
        return BeatNetwork(path.read_bytes())
