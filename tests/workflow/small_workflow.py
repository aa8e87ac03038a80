"""A workflow that runs in a moment, and a way to edit its .knwf file."""

import zipfile

from metabonodes.workflow.model import Workflow
from metabonodes.workflow.writer import write_workflow

TABLE = "sample,alanine,citrate,glycine\nA,1,2,7\nB,4,4,12\n=1+1,9,6,5\n<b>D</b>,10,20,10\n"


def small_workflow():
    workflow = Workflow("small", "Reads, normalises & exports <four> samples.")
    read = workflow.add("read_features", stage="Read", cell=(0, 0), label="Two\nlines", path="table.csv")
    factors = workflow.add("total_area_factors", *read.dataset, stage="Scale", cell=(1, 0))
    scaled = workflow.add("apply_factors", factors["samples"], read["variables"], stage="Scale", cell=(2, 0))
    workflow.add("write_dataset", *scaled.dataset, stage="Results", cell=(3, 0), path="out/scaled.csv")
    workflow.add("pca", *scaled.dataset, stage="Results", cell=(3, 1), components=2, scaling="pareto")
    return workflow


def write_small_workflow(folder):
    (folder / "area").mkdir()
    (folder / "area" / "table.csv").write_text(TABLE, encoding="utf-8")
    write_workflow(small_workflow(), folder / "small.knwf", folder / "area")
    return folder / "small.knwf"


def read_members(knwf):
    with zipfile.ZipFile(knwf) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write_members(knwf, members):
    with zipfile.ZipFile(knwf, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def edit(knwf, name_part, old, new):
    members = read_members(knwf)
    (name,) = [name for name in members if name_part in name]
    assert old.encode() in members[name]
    write_members(knwf, members | {name: members[name].replace(old.encode(), new.encode())})
