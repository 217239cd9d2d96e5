site_name: jicd
site_description: Joint image compression and denoising
strict: true
use_directory_urls: false # So that the site also opens straight from its folder.
hooks: [scripts/site_pages.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  navigation_depth: 2
extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            separate_signature: true
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

nav:
  - Start:
      - About: index.md
      - Tutorial: tutorial.md
      - Upgrading from release 1: upgrading.md
  - Coding pictures:
      - Command line: cli.md
      - Python: python.md
      - Picture files: pictures.md
      - Archiving: archiving.md
      - Scientific pictures: scientific.md
      - Decoding: decoding.md
  - Research:
      - Evaluation: evaluation.md
      - Plug-ins: plugins.md
      - Training: training.md
      - Data: data.md
      - Results: results.md
  - Codecs:
      - compact: compact.md
      - The exact layer: exact.md
      - The paper's model: paper.md
      - Wavelet codecs: wavelet.md
      - Bursts: coset.md
      - The satellite chain: satellite.md
      - Its coders: satellite-coding.md
  - Reference:
      - API: api.md
      - File format: format.md
      - Architecture: architecture.md
      - Contributing: CONTRIBUTING.md

not_in_nav: examples/*
