"""Table 1 of Hong and Kim, "Mixing Effects in a Stirred Tank Reactor" (received 1975)."""

from collections import namedtuple

# In mL/min, g/cm3, cP and rpm. The Reynolds numbers are as printed; `ideal` is what they observed.
Run = namedtuple("Run", "number flow density viscosity speed re_tank re_impeller bottom_fed ideal")

RUNS = [
    Run(1, 543, 1, 1, 0, 76.9, 0, True, True),
    Run(2, 297, 1, 1, 0, 42, 0, True, True),
    Run(3, 155, 1, 1, 0, 21.9, 0, True, True),
    Run(4, 120, 1, 1, 0, 16.9, 0, True, False),
    Run(5, 87, 1, 1, 0, 12.3, 0, True, False),
    Run(6, 474, 1.1, 4.3, 0, 17.2, 0, True, True),
    Run(7, 324, 1.1, 4.3, 0, 11.7, 0, True, False),
    Run(8, 255, 1.1, 4.3, 9, 9.25, 0, True, False),
    Run(9, 180, 1.1, 4.3, 100, 6.51, 507, True, False),
    Run(10, 330, 1.1, 4.3, 122, 12, 619, True, True),
    Run(11, 330, 1.1, 4.3, 140, 12, 710, True, True),
    Run(12, 417, 1.1, 7.2, 0, 9.25, 0, True, False),
    Run(13, 410, 1.13, 7.2, 120, 9.1, 374, True, False),
    Run(14, 420, 1.13, 7.2, 164, 9.32, 511, True, True),
    Run(15, 330, 1.13, 7.2, 164, 7.32, 511, True, True),
    Run(16, 260, 1.13, 7.2, 164, 5.77, 511, True, False),
    Run(17, 220, 1.13, 6.85, 98, 5.14, 321, True, False),
    Run(18, 230, 1.13, 6.85, 48, 5.37, 154, True, False),
    Run(19, 230, 1.13, 6.85, 192, 5.37, 780, True, True),
    Run(20, 260, 1.13, 6.85, 200, 5.77, 750, True, True),
    Run(21, 325, 1.17, 16.7, 0, 3.22, 0, True, False),
    Run(22, 335, 1.17, 15.9, 112, 3.48, 163.5, True, False),
    Run(23, 318, 1.17, 15.9, 180, 3.3, 262, True, False),
    Run(24, 292, 1.17, 17.46, 80, 2.8, 106, True, False),
    Run(25, 315, 1.17, 16.2, 130, 3.22, 186, True, False),
    Run(26, 230, 1.17, 18.5, 86, 2.06, 108, True, False),
    Run(27, 335, 1.17, 15.9, 623, 3.48, 910, True, True),
    Run(28, 315, 1.17, 16.2, 510, 3.22, 730, True, False),
    Run(41, 475, 1, 1, 0, 67.2, None, False, False),
    Run(42, 70, 1, 1, 0, 9.9, None, False, False),
    Run(43, 555, 1, 1, 0, 78.5, None, False, False),
    Run(44, 145, 1, 1, 0, 20.5, None, False, False),
    Run(45, 460, 1, 1, 254, 65, None, False, False),
    Run(46, 468, 1, 1, 150, 65, None, False, False),
    Run(47, 210, 1, 1, 150, 29.7, None, False, False),
    Run(48, 210, 1, 1, 1590, 29.7, None, False, False),
    Run(49, 310, 1.17, 15.54, 0, 3.49, None, False, False),
    Run(50, 330, 1.17, 15.54, 138, 3.52, None, False, False),
]
