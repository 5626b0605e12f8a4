"""libroadrunner, for any equations: arithmetic as text becomes SBML's rules."""

import ast
from collections.abc import Mapping
from typing import Any

_OPERATORS = {ast.Add: "plus", ast.Sub: "minus", ast.Mult: "times", ast.Div: "divide", ast.USub: "minus"}
_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">t</csymbol>'


def _mathml(node: ast.expr) -> str:
    if isinstance(node, ast.Name):
        return _TIME if node.id == "t" else f"<ci>{node.id}</ci>"
    if isinstance(node, ast.Constant):
        return f"<cn>{float(str(node.value)):.17f}</cn>"
    assert isinstance(node, ast.BinOp | ast.UnaryOp)
    operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    return f"<apply><{_OPERATORS[type(node.op)]}/>{''.join(map(_mathml, operands))}</apply>"


def compiled(values: Mapping[str, float], slopes: Mapping[str, str], speeds: Mapping[str, str]) -> Any:
    """A runner whose states are the names in `slopes`. `speeds` are named parts of those."""
    import roadrunner

    def rules(kind: str, texts: Mapping[str, str]) -> str:
        return "".join(
            f'<{kind} variable="{name}"><math xmlns="http://www.w3.org/1998/Math/MathML">'
            f"{_mathml(ast.parse(text, mode='eval').body)}</math></{kind}>"
            for name, text in texts.items()
        )

    parameters = "".join(
        f'<parameter id="{name}" value="{value!r}" constant="false"/>'
        for name, value in ({**values} | dict.fromkeys(speeds, 0.0)).items()
    )
    roadrunner.Config.setValue(roadrunner.Config.LOADSBMLOPTIONS_RECOMPILE, True)
    return roadrunner.RoadRunner(
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"><model id="m">'
        f"<listOfParameters>{parameters}</listOfParameters><listOfRules>"
        f"{rules('assignmentRule', speeds)}{rules('rateRule', slopes)}</listOfRules></model></sbml>"
    )
