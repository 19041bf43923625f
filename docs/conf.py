"""Sphinx settings. The build needs no network."""

import os
import warnings

import mne
import pyvista

import mne_gmpf

project = "mne-gmpf"
copyright = "2026, the mne-gmpf developers"
release = mne_gmpf.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build"]
templates_path = ["_templates"]
default_role = "literal"
autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 5}
html_sidebars = {"*": []}

pyvista.OFF_SCREEN = pyvista.BUILDING_GALLERY = True
mne.set_log_level("warning")
warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")

# Without the sample dataset, the one tutorial that reads it is shown but not run
sample = mne.datasets.sample.data_path(download=False) / "MEG" / "sample"
run_all = sample.is_dir() or os.environ.get("GMPF_NO_SKIP")
if not run_all:
    print("The sample dataset is not installed: the auditory tutorials are not run.")

sphinx_gallery_conf = {
    "examples_dirs": "../tutorials",
    "gallery_dirs": "auto_tutorials",
    "filename_pattern": r"\.py" if run_all else r"(?<!auditory)\.py",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("matplotlib", "pyvista"),
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}
