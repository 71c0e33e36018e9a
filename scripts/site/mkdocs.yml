site_name: streamrelabel
docs_dir: ../../docs
site_dir: ../../build/site
use_directory_urls: false # so that the site can be read from a folder, with no server
hooks: [outside_pages.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # the site fetches nothing from elsewhere
  features: [navigation.sections, content.code.copy]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.magiclink
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            heading_level: 3
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }

nav:
  - Home: index.md
  - tutorial.md
  - Guides: [samplers.md, stan.md, r.md, cluster.md, findings.md, align.md]
  - The model: [inference.md, asking.md, models.md]
  - Files: [files.md, export.md]
  - Judging a run: [diagnostics.md, dashboard.md, logging.md]
  - Methods: [methods.md, comparison.md]
  - The service: [operations.md, performance.md, protocol.md]
  - Reference: [api.md, architecture.md, contributing.md]
