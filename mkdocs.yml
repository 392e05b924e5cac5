site_name: fecgml
site_description: Fetal ECG extraction from abdominal electrodes, in PyTorch
site_dir: build/site
use_directory_urls: false  # so that the site opens from a folder
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
  navigation_depth: 3
extra_css: [style.css]
hooks: [scripts/site_pages.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_missing_types: false}
            docstring_section_style: list
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true

# The pages that are not in docs/ are made by scripts/site_pages.py.
nav:
  - Home: index.md
  - Getting started:
      - install.md
      - python.md
      - streaming.md
      - troubleshooting.md
      - glossary.md
  - Notebooks:
      - notebooks/1_first_extraction.md
      - notebooks/2_anfis.md
      - notebooks/3_cumulants_and_bispectra.md
      - notebooks/4_neural_against_adaptive.md
      - notebooks/5_your_own_model.md
      - notebooks/6_heart_rate_scoring.md
  - Using fecgml:
      - data.md
      - labels.md
      - files.md
      - sweeps.md
      - networks.md
      - export.md
      - extending.md
      - speed.md
  - Methods:
      - methods.md
      - morphology.md
      - ctg.md
      - papers.md
      - model_cards.md
      - bibliography.md
  - Results:
      - results/README.md
      - results/families.md
      - results/beats.md
      - results/rhythms.md
      - results/waveform.md
      - results/training.md
      - results/anfis.md
      - results/thesis.md
      - results/higher_order.md
      - results/ctg.md
      - results/speed.md
  - Reference:
      - reference/commands.md
      - reference/fecgml.md
      - reference/analysis.md
      - reference/data.md
      - reference/extractors.md
      - reference/pipeline.md
      - reference/functional.md
      - reference/nn.md
      - reference/metrics.md
      - reference/experiments.md
  - Development:
      - contributing.md
      - architecture.md
