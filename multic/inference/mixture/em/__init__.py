"""One run of leave-one-out EM, on a fixed list of edges and a fixed number of layers.

``fitting`` is the loop. Each step turns the ``sufficient`` statistics into new ``parameters``
(``updates``), those into rates (``posterior``), and those into responsibilities (``expectation``).
"""
