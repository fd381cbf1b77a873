"""The estimator and the allocator, without a host: python examples/python_api.py"""

from ulsched import Case, DelayEstimator, Packet, Ue, bsr_index, grant, solve

NOW, LCG = 60, 2
REPORTS = [{10: 0, 20: 600, 50: 900}, {40: 0, 55: 3000}]  # by UE: queue bytes by subframe

ues = []
for reports in REPORTS:
    estimator = DelayEstimator()
    for subframe, queue_bytes in reports.items():
        estimator.on_bsr(subframe, [0, 0, bsr_index(queue_bytes), 0])
    print(f"UE {len(ues)}: its oldest byte is about {estimator.hol_ms(NOW):.0f} ms old")
    packets = [
        Packet(bits=8 * part.size_bytes, delay_ms=NOW - part.first_ms)
        for part in estimator.waiting(NOW, LCG)
    ]
    ues.append(Ue(snr_db=[15], full_power_prbs=[50], packets=packets))

case = Case(subband_prbs=[25], ues=ues)
print("Continuous optimum, in PRBs:", solve(case, curve="lte").prbs[:, 0].round(1))
for granted in grant(case):
    print(granted)
