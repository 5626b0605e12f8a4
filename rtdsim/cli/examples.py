"""The example at the end of each command's help."""

EXAMPLES = {
    "check": 'two-tanks --set "V=3 L" --set "Q=0.2 L/min" --plot network.png',
    "models": "plug-tanks",
    "run": "recycle-plug --stimulus step --plot step.png -o run.h5",
    "rtd": 'tanks-in-series --set n=4 --set "tau=20 min" --plot rtd.png',
    "sweep": "tanks-in-series --vary n=1:10:10 --metrics t10,t90 -o sweep.csv",
    "tracer": 'test.csv --volume "2 L" --flow "8 mL/s" --plot test.png',
    "fit": "test.csv tanks-in-series two-tanks --plot fit.png --save-model vessel.yaml",
    "conversion": 'tanks-in-series --set "tau=5 min" --k "0.3 1/min"',
    "steady": "van-de-vusse",
    "optimize": "reactor.yaml --maximize yield",
    "frequency": 'two-tanks --set "tau=5 min" --period "2 min"',
    "trace": 'plug-tanks --set "tau=5 min" --duration "1 min" --size "20 %" --limit "2 %"',
    "funnel": 'plug-tanks --set "tau=5 min" --size "20 %" --limit "2 %" --plot funnel.png',
    "mixing": '--flow "180 mL/min" --tank-diameter "15 cm" --impeller-diameter "3.5 cm" \\\n'
    '      --speed "100 rpm" --density "1.1 g/cm3" --viscosity "4.3 cP"',
    "bench": "two-tanks --solver auto --solver LSODA --rtol 1e-6",
    "show": "run.h5 --plot run.png -o run.csv",
    "report": "run.h5 fit.h5 -o study.html",
    "explore": "plug-tanks test.csv",
}
