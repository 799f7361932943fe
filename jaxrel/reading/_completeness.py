"""Whether an export holds every bug that its query found."""

from jaxrel._text import plural
from jaxrel.data._doubts import Doubt
from jaxrel.reading._table import RawTable

# The rows at which exports stop without a word, and columns by which each tracker is known.
_ANY_TRACKER = {
    1000: "Jira's export and GitHub's search stop",
    10000: "Jira's and Bugzilla's exports stop",
    20000: "Azure DevOps' queries stop",
}
_ONE_TRACKER = [
    ((30, 100), "a page from GitHub ends", {"createdAt", "node_id", "html_url"}),
    ((20, 100), "a page from GitLab ends", {"iid"}),
    ((50, 100), "a page from Jira ends", {"resolutiondate", "issuetype"}),
    ((500,), "Bugzilla's lists stop", {"bug_id", "Bug ID"}),
    ((500,), "Redmine's export stops", {"Tracker"}),
]
_GITLAB_BYTES = 15 * 2**20


def stated_partial(table: RawTable, issues: int) -> Doubt | None:
    """From what the file says of itself. ``issues`` is how many distinct ones it holds."""
    paging, advice = table.paging, "Fetch its other pages too."
    if paging.total is not None and paging.total > issues:
        said = f"The file has {issues:,} of the {paging.total:,} items that the search found."
        return Doubt("partial", f"{said} {advice}")
    if paging.lacking:
        said = f"The file lacks {paging.lacking:,} of the items that its searches found."
        return Doubt("partial", f"{said} {advice}")
    if paging.is_cut:
        said = f"The file ends in the middle of row {table.rows[-1]}, as if its download was cut short."
        return Doubt("partial", f"{said} Export it again.", (int(table.rows[-1]),))
    if paging.withheld:
        said = f"The file names {plural(paging.withheld, 'bug')} that the tracker did not hand out."
        return Doubt("partial", f"{said} Export again, with the right to see them all.")
    if paging.has_more:
        said = f"The file says that the search found more than its {issues:,} items."
        return Doubt("partial", f"{said} {advice}")
    return None


def at_a_limit(table: RawTable) -> Doubt | None:
    """For a tracker's export that does not say whether it is whole."""
    if table.paging.total is not None or table.paging.has_more is not None:
        return None
    advice = "Export the rest too, in parts if need be, and join the files."
    limits, last = dict(_ANY_TRACKER), table.paging.last_part
    for sizes, where, names in _ONE_TRACKER:
        if names & set(table.names):
            limits |= dict.fromkeys(sizes, where)
    if len(table) in limits:
        said = f"The export has exactly {len(table):,} rows, which is where {limits[len(table)]}."
    elif last in _ANY_TRACKER:
        said = f"The last of the joined exports has exactly {last:,} rows, which is where {_ANY_TRACKER[last]}."
    elif "Created At (UTC)" in table.names and 0.95 < table.paging.size / _GITLAB_BYTES < 1.1:
        said = "The export is about 15 MB, which is where GitLab's stops."
    else:
        return None
    return Doubt("row-limit", f"{said} {advice}")
