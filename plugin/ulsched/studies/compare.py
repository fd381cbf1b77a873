"""The usual report: any schedulers side by side, class by class."""

from ulsched.results.campaign.analysis import Groups
from ulsched.results.report.page import Report
from ulsched.studies import capacity
from ulsched.studies.campaign import comparison


def report(groups: Groups, capacities: capacity.Capacities) -> Report:
    """Return the delays, their parts, the costs, and any capacities."""
    sections, gist = comparison.sections(groups), [comparison.delay_table(groups, brief=True)]
    if capacities:
        sections.insert(1, capacity.capacity_section(capacities))
        gist.append(capacity.capacity_table(capacities))
    return Report(sections, gist, plot="delay")
