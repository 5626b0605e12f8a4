"""The exports of CFD codes and loggers, in their own forms, around one known pulse."""

import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy import stats

import rtdsim

TIME = np.arange(0, 400.0, 2)
C = 100 * stats.gamma(3, scale=20).pdf(TIME)  # mean 60 s


def rows(form, stamp="%Y-%m-%d %H:%M:%S"):
    return "".join(
        form.format(
            n=n, t=t, c=c, other=c * t, stamp=(datetime(2024, 5, 14) + timedelta(0, t)).strftime(stamp)
        )
        + "\n"
        for n, (t, c) in enumerate(zip(TIME, C))
    )


def labview(x_columns, names, form):
    return (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\nSeparator\tTab\nDecimal_Separator\t,\n"
        f"Multi_Headings\tNo\nX_Columns\t{x_columns}\nTime_Pref\tRelative\nDate\t2024/05/14\n"
        "Time\t09:00:00,25\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t200\t200\t\n"
        "Y_Unit_Label\tVolts\tVolts\t\nX_Dimension\tTime\tTime\t\nX0\t0,0E+0\t0,0E+0\t\n"
        f"Delta_X\t2,000000\t2,000000\t\n***End_of_Header***\t\t\t\n{names}\tComment\n"
    ) + rows(form).replace(".", ",")


FORMS = {
    "Fluent report": (
        '"dye-rfile"\n"Time Step" "dye-out etc.."\n("Time Step" "dye in" "dye-out" "flow-time")\n'
        + rows("{n} {other} {c} {t}"),
        "dye-out",
        "",
    ),
    "Fluent plot": (
        '(title "History")\n(labels "Flow Time" "dye")\n\n((xy/key/label "outlet")\n'
        + rows("{t}\t{c}")
        + ")\n",
        None,
        "",
    ),
    "OpenFOAM probes": (
        "# Probe 0 (0.1 0 0)\n# Probe 1 (0.9 0 0)\n#   Probe   0   1\n#    Time\n"
        + rows("  {t}  {other}  {c}"),
        "probe 1",
        "",
    ),
    "OpenFOAM vectors": (
        "# Probe 0 (0.1 0 0)\n# Time   0\n" + rows("{t}   ({other} {c} 0)"),
        "probe 0 y",
        "",
    ),
    "OpenFOAM surface": (
        "# Region type : patch outlet\n# Faces  : 40\n# Area   : 1e-4\n# Time   \tareaAverage(T)\n"
        + rows("{t}   \t{c}"),
        None,
        "",
    ),
    "COMSOL table": (
        "% Model:  tank.mph\n% Version:  COMSOL 6.1.0.252\n% Date:  May 14 2024, 09:00\n% Table:  Table 1\n"
        "% Time (s)     Concentration (mol/m^3), Outlet probe\n" + rows("{t:<14} {c}"),
        None,
        "mol/m^3",
    ),
    "COMSOL by point": (
        "% Model:,tank.mph\n% Dimension:,2\n% Nodes:,1\n% X,Y,"
        + ",".join(f"c (mol/m^3) @ t={t:g}" for t in TIME)
        + "\n0.1,0.2,"
        + ",".join(map(str, C))
        + "\n",
        None,
        "mol/m^3",
    ),
    "COMSOL sweep": (
        "% Model:  tank.mph\n% Nodes:  1\n% X   Y   "
        + "   ".join(f"c (mol/m^3) @ {k}: Time={t:g} s, k={k}" for k in (1, 2) for t in TIME)
        + "\n0.1   0.2   "
        + "   ".join(map(str, [*C[::-1], *C]))
        + "\n",
        "c, k=2",
        "mol/m^3",
    ),
    "TOA5": (
        '"TOA5","Weir","CR1000","1234","CR1000.Std.32","CPU:ec.CR1","5678","Fast"\n'
        '"TIMESTAMP","RECORD","Batt","Cond_Avg"\n"TS","RN","Volts","mS/cm"\n"","","Min","Avg"\n'
        + rows('"{stamp}",{n},"NAN",{c}'),
        None,
        "mS/cm",
    ),
    "LabVIEW": (labview("One", "X_Value\tIn\tOut", "{t:f}\t{other:f}\t{c:f}"), "Out", "Volts"),
    "LabVIEW without times": (labview("No", "X_Value\tIn\tOut", "\t{other:f}\t{c:f}"), "Out", "Volts"),
    "LabVIEW with a step for each": (
        labview("No", "X_Value\tIn\tOut", "\t{other:f}\t{c:f}").replace("Delta_X\t2,", "Delta_X\t7,"),
        "Out",
        "Volts",
    ),
    "HOBO": (
        '"Plot Title: 207"\n"#","Date Time, GMT-05:00","Full Range, μS/cm (LGR S/N: 207, SEN S/N: 207)",'
        '"Coupler Attached (LGR S/N: 207)","End Of File (LGR S/N: 207)"\n'
        + rows("{n},{stamp},{c},,", "%m/%d/%y %I:%M:%S %p")
        + "200,05/14/24 12:07:00 AM,,Logged,\n201,05/14/24 12:07:09 AM,,,Logged\n",
        None,
        "μS/cm",
    ),
}
FORMS["TOA5 with an empty row"] = FORMS["TOA5"][0].replace("\n", "\n,,,\n", 1), None, "mS/cm"
FORMS["COMSOL in quotes"] = re.sub(r"[^,\n]+", r'"\g<0>"', FORMS["COMSOL by point"][0]), None, "mol/m^3"
FORMS["ProCoDA with no-break spaces"] = (
    "Day\xa0fraction\xa0since\xa0midnight\tdye (mg/L)\n"
    + "".join(f"{0.5 + t / 86400:.10f}\t{c}\n" for t, c in zip(TIME, C)),
    None,
    "mg/L",
)
FORMS["ProCoDA with a comma"] = (
    FORMS["ProCoDA with no-break spaces"][0].replace("Day\xa0fraction", "Day fraction,"),
    None,
    "mg/L",
)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("form", FORMS)
def test_an_export_is_read_as_it_comes(tmp_path, form, newline):
    text, signal, unit = FORMS[form]
    (path := tmp_path / "export").write_text(text, "utf-8", newline=newline)
    test = rtdsim.tracer(path, signal)
    assert (test.mean, test.size, test.signal_unit) == (
        pytest.approx(60, 1e-3),
        pytest.approx(100, 1e-3),
        unit,
    )
    assert "skipped" not in " ".join(test.warnings)
    assert test.time_unit == ("" if form in ("COMSOL by point", "COMSOL in quotes") else "s")
