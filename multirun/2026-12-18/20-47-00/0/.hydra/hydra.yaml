hydra:
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}
    subdir: ${hydra.job.num}
  launcher:
    submitit_folder: ${hydra.sweep.dir}/.submitit/%j
    timeout_min: 240
    cpus_per_task: 1
    gpus_per_node: null
    tasks_per_node: 1
    mem_gb: null
    nodes: 1
    name: fecgml-10150
    stderr_to_stdout: false
    _target_: hydra_plugins.hydra_submitit_launcher.submitit_launcher.SlurmLauncher
    partition: debug
    qos: null
    comment: null
    constraint: null
    exclude: null
    gres: null
    cpus_per_gpu: null
    gpus_per_task: null
    mem_per_gpu: null
    mem_per_cpu: null
    account: null
    signal_delay_s: 120
    max_num_timeout: 20
    additional_parameters: {}
    array_parallelism: 256
    setup: null
  sweeper:
    _target_: hydra._internal.core_plugins.basic_sweeper.BasicSweeper
    max_batch_size: null
    params: null
  help:
    app_name: ${hydra.job.name}
    header: '${hydra.help.app_name} is powered by Hydra.

      '
    footer: 'Powered by Hydra (https://hydra.cc)

      Use --hydra-help to view Hydra specific help

      '
    template: '${hydra.help.header}

      == Configuration groups ==

      Compose your configuration from those groups (group=option)


      $APP_CONFIG_GROUPS


      == Config ==

      Override anything in the config (foo.bar=value)


      $CONFIG


      ${hydra.help.footer}

      '
  hydra_help:
    template: 'Hydra (${hydra.runtime.version})

      See https://hydra.cc for more info.


      == Flags ==

      $FLAGS_HELP


      == Configuration groups ==

      Compose your configuration from those groups (For example, append hydra/job_logging=disabled
      to command line)


      $HYDRA_CONFIG_GROUPS


      Use ''--cfg hydra'' to Show the Hydra config.

      '
    hydra_help: ???
  hydra_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][HYDRA] %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
    root:
      level: INFO
      handlers:
      - console
    loggers:
      logging_example:
        level: DEBUG
    disable_existing_loggers: false
  job_logging:
    version: 1
    formatters:
      simple:
        format: '[%(asctime)s][%(name)s][%(levelname)s] - %(message)s'
    handlers:
      console:
        class: logging.StreamHandler
        formatter: simple
        stream: ext://sys.stdout
      file:
        class: logging.FileHandler
        formatter: simple
        filename: ${hydra.runtime.output_dir}/${hydra.job.name}.log
    root:
      level: INFO
      handlers:
      - console
      - file
    disable_existing_loggers: false
  env: {}
  mode: null
  searchpath:
  - file:///tmp/pytest-of-root/pytest-6/my conf0
  callbacks: {}
  output_subdir: .hydra
  overrides:
    hydra:
    - hydra.searchpath=["file:///tmp/pytest-of-root/pytest-6/my conf0"]
    - hydra.launcher.partition=debug
    - hydra.launcher.gpus_per_node=null
    - hydra.launcher.name=fecgml-10150
    task:
    - experiment=tiny
    - output_dir='/tmp/pytest-of-root/pytest-6/test_a_pre_empted_job_is_reque0'
    - launcher=slurm
    - ++model.trap=/tmp/pytest-of-root/pytest-6/test_a_pre_empted_job_is_reque0/trap
    - ++model.action=pre_empt
    - folds=[0]
    - ++unit='filter-fold0-9c37c6f536c02e44'
  job:
    name: fecgml-train
    chdir: null
    override_dirname: ++model.action=pre_empt,++model.trap=/tmp/pytest-of-root/pytest-6/test_a_pre_empted_job_is_reque0/trap,++unit='filter-fold0-9c37c6f536c02e44',experiment=tiny,folds=[0],launcher=slurm,output_dir='/tmp/pytest-of-root/pytest-6/test_a_pre_empted_job_is_reque0'
    id: '1'
    num: 0
    config_name: train
    env_set: {}
    env_copy: []
    config:
      override_dirname:
        kv_sep: '='
        item_sep: ','
        exclude_keys: []
  runtime:
    version: 1.3.8
    version_base: '1.3'
    cwd: /work/main
    config_sources:
    - path: hydra.conf
      schema: pkg
      provider: hydra
    - path: /work/main/conf
      schema: file
      provider: main
    - path: /tmp/pytest-of-root/pytest-6/my conf0
      schema: file
      provider: hydra.searchpath in command-line
    - path: ''
      schema: structured
      provider: schema
    output_dir: /work/main/multirun/2026-12-18/20-47-00/0
    choices:
      experiment: tiny
      launcher: slurm
      trainer: cpu
      split: kfold
      optimizer: adam
      model: filter
      task: cancellation
      data@test_data: null
      data: anfis_study
      hydra/env: default
      hydra/callbacks: null
      hydra/job_logging: default
      hydra/hydra_logging: default
      hydra/hydra_help: default
      hydra/help: default
      hydra/sweeper: basic
      hydra/launcher: submitit_slurm
      hydra/output: default
  verbose: false
