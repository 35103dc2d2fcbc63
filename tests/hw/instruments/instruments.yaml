# A current source and a power meter for pyvisa-sim.
spec: "1.1"
devices:
  source:
    eom:
      ASRL INSTR: {q: "\n", r: "\n"}
    error: ERROR
    properties:
      current:
        default: 0.11
        getter: {q: "CURR?", r: "{:+.6E}"}
        setter: {q: "CURR {:f}"}
        specs: {min: 0, max: 0.12, type: float}
      output:
        default: 0
        getter: {q: "OUTP?", r: "{:d}"}
        setter: {q: "OUTP {:d}"}
        specs: {valid: [0, 1], type: int}
  meter:
    eom:
      ASRL INSTR: {q: "\n", r: "\n"}
    error: ERROR
    dialogues:
      - {q: "MEAS:POW?", r: "+1.10E-06W,0"}
      - {q: "MEAS:OVER?", r: "9.9E37"}
resources:
  ASRL1::INSTR: {device: source}
  ASRL2::INSTR: {device: meter}
