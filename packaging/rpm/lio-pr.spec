# The defaults are for a machine without systemd's RPM macros.
%{!?_modprobedir: %global _modprobedir /usr/lib/modprobe.d}
%{!?_unitdir: %global _unitdir /usr/lib/systemd/system}
%{!?_systemdgeneratordir: %global _systemdgeneratordir /usr/lib/systemd/system-generators}

Name:           lio-pr
Version:        0.4.1
Release:        1%{?dist}
Summary:        Show and repair the SCSI reservations of a LIO target
License:        GPL-2.0-only
Source0:        %{name}-%{version}.tar.gz
BuildRequires:  gcc
BuildRequires:  json-c-devel
BuildRequires:  libblkid-devel
BuildRequires:  make
BuildRequires:  sg3_utils-devel
Suggests:       %{name}-dkms
Suggests:       sg3_utils

%description
On a storage server that runs the lio_pr module, the lio-pr command lists,
watches, clears, exports and imports reservations. On an initiator it sends
the reservation commands that sg_persist cannot.

%package dkms
Summary:        SCSI reservations for LIO with a fence that holds (DKMS)
BuildArch:      noarch
Requires:       dkms
Requires:       kmod
Requires:       util-linux
Requires(preun): dkms
Requires(posttrans): dkms
Recommends:     %{name}
Recommends:     targetcli

%description dkms
The lio_pr module takes over SCSI reservations for the backstores of LIO, the
kernel's SCSI target. A fenced host's writes cannot land after the fence, and
acknowledged state survives a power cut.

This package builds the module for the running kernel and for new ones, given
their headers, and loads it before any LUN is served.

%prep
%setup -q

%build
%make_build -C tools CFLAGS="%{optflags} -fPIE" LDFLAGS="%{?build_ldflags} -pie"

%install
make install-tool DESTDIR=%{buildroot} PREFIX=%{_prefix}
make install-dkms install-system DESTDIR=%{buildroot}
# Some distributions have merged sbin into bin.
if [ %{_sbindir} != %{_prefix}/sbin ]; then
    mv %{buildroot}%{_prefix}/sbin %{buildroot}%{_sbindir}
fi

%check
# The tests need QEMU guests and a network to build them from.
test "$(%{buildroot}%{_sbindir}/lio-pr --version)" = "lio-pr %{version}"

%post dkms
if [ "$1" = 1 ]; then
    systemctl --no-reload enable lio-pr.service || :
fi

%preun dkms
if [ "$1" = 0 ]; then
    if /usr/libexec/lio-pr/has-saved-state; then
        echo "WARNING: from the next boot, saved SCSI reservations are not enforced, and fenced" \
            "hosts can write. The saved state is kept. See \"Moving back to stock LIO\" in" \
            "lio-pr's administration manual." >&2
    fi
    systemctl --no-reload disable lio-pr.service || :
fi
dkms remove -m %{name} -v %{version} --all || :

%postun dkms
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
fi

# This follows the removal of an older package, which may have had the same version.
%posttrans dkms
dkms add -m %{name} -v %{version} || :
for image in /usr/lib/modules/*/vmlinuz; do
    [ -e "$image" ] || continue
    kernel=$(basename "$(dirname "$image")")
    if [ -e "/usr/lib/modules/$kernel/build" ]; then
        dkms install -m %{name} -v %{version} -k "$kernel" || :
    fi
    %{_sysconfdir}/kernel/postinst.d/zz-lio-pr "$kernel" || :
done
if [ -d /sys/module/lio_pr ]; then
    echo "The lio_pr that is loaded goes on serving; the new one takes over at the next boot."
fi
if [ -d /run/systemd/system ]; then
    systemctl daemon-reload || :
    if systemctl --quiet is-enabled lio-pr.service; then
        systemctl start lio-pr.service || :
    fi
fi

%files
%license COPYING
%{_sbindir}/lio-pr
%{_mandir}/man8/*
%{_datadir}/bash-completion/completions/lio-pr

%files dkms
%license COPYING
%doc README.md Documentation
%{_usrsrc}/%{name}-%{version}
%{_modprobedir}/*
%{_unitdir}/*
%{_systemdgeneratordir}/lio-pr
/usr/libexec/lio-pr
%{_sysconfdir}/kernel/postinst.d/zz-lio-pr

%changelog
* Sat Jan 02 2027 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.4.1-1
- Aborts, resets and closing connections no longer crash LIO or stop its logins.
- A cluster survives failed allocations in the DLM.

* Sat Jan 02 2027 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.4.0-1
- A cluster's servers look like one array, can be drained, and hold writes behind a stuck one.
- The commands history, why, relocate and own; export, import and evict for a whole server.

* Fri Dec 25 2026 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.3.0-1
- A cluster can keep its state on a raw shared disk: cluster init, join and migrate.
- A cluster's services start and stop in order.

* Thu Dec 24 2026 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.2.1-1
- Fences hold when the state is unmounted, its disk is full, or a server is down.
- One host's queue and one unit's disk delay no other.
- Stricter checks of a cluster's fencing at boot.

* Sun Dec 20 2026 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.2.0-1
- Defaults for new units, identities that widen in use, and a way back to stock LIO.
- The commands check, metrics, defaults, unused, forget and handback.

* Sun Dec 20 2026 lio-pr maintainers <maintainers@users.noreply.liopr.example> - 0.1.0-1
- The first package.
