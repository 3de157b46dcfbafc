# What "meson install" puts beside the two programs.
data = get_option('datadir')
manual = data / 'doc/imsedge'
top = meson.project_source_root()

configure_file(input: 'imsedge.service.in', output: 'imsedge.service',
  configuration: {'bindir': get_option('prefix') / get_option('bindir')},
  install_dir: 'lib/systemd/system')
install_data('sysusers.conf', rename: 'imsedge.conf', install_dir: 'lib/sysusers.d')

foreach program : ['imsedge', 'imsedge-lab']
  install_data('completion.bash', rename: program,
    install_dir: data / 'bash-completion/completions')
endforeach
install_data('completion.zsh', rename: '_imsedge', install_dir: data / 'zsh/site-functions')

foreach page : ['imsedge.1', 'imsedge-lab.1', 'imsedge-demo.1', 'imsedge.yaml.5']
  install_man(top / 'docs/man' / page)
endforeach
install_data(top / 'README.md', top / 'CHANGELOG.md', install_dir: manual)
install_subdir(top / 'docs', exclude_directories: 'man', install_dir: manual)

# The demo finds config/ beside bench/, as in the source tree.
install_data('imsedge-demo', install_dir: get_option('bindir'), install_mode: 'rwxr-xr-x')
install_data(top / 'bench/demo.py', install_dir: data / 'imsedge/bench')
install_subdir(top / 'bench/harness', exclude_directories: '__pycache__',
  install_dir: data / 'imsedge/bench')

meson.add_install_script('install-configuration', data / 'imsedge/config')
