#!/usr/bin/env bash
# Makes stand-ins for the two base images, where no registry can be reached. It prints the settings
# that select them:  export $(deploy/stand-in-images.sh)
#
# This machine's own apt and pip fetch everything, so the images hold none of their configuration
# and building on them needs no network. Run it on Debian 12, after `apt-get update`.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

# A tag is a digest of what goes into the image, so a second run makes nothing.
digest() { cat "$@" | sha256sum | cut -c1-12; }
mosquitto=nashfleet-stand-in-debian:$(digest deploy/stand-in-images.sh)
python=nashfleet-stand-in-python:$(digest deploy/stand-in-images.sh constraints.txt \
    <(python3 deploy/requirements.py))
exists() { docker image inspect "$1" >/dev/null 2>&1; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

make_debian() {
    local root=$work/root
    mkdir -p "$work/debs/partial" "$root"/{etc,home,root,usr/{bin,sbin,lib,lib64}}
    mkdir -m 1777 "$root/tmp"
    ln -s usr/{bin,sbin,lib,lib64} "$root"
    # With an empty list of installed packages, apt fetches all that these depend on.
    apt-get install --download-only --no-install-recommends -y -qq \
        -o Dir::State::status=/dev/null -o Dir::Cache::archives="$work/debs" \
        -o Dir::Cache::pkgcache= -o Debug::NoLocking=1 -o APT::Sandbox::User=root \
        coreutils dash libstdc++6 passwd python3-pip mosquitto mosquitto-clients
    for package in "$work"/debs/*.deb; do
        dpkg-deb --fsys-tarfile "$package" | tar -x -C "$root" --keep-directory-symlink \
            --exclude=./usr/share/{doc,locale,man,perl,zoneinfo}
    done
    printf '%s\n' root:x:0:0::/root:/bin/sh mosquitto:x:1883:1883::/:/bin/false >"$root/etc/passwd"
    printf '%s\n' root:x:0: mosquitto:x:1883: >"$root/etc/group"
    ln -s python3 "$root/usr/bin/python"
    rm -f "$root"/usr/lib/python3*/EXTERNALLY-MANAGED
    mkdir -p "$root/mosquitto"
    mkdir -m 1777 "$root/mosquitto/data"
    tar -c -C "$root" --owner=0 --group=0 . | docker import - "$mosquitto"
}

make_python() {
    local version
    version=$(docker run --rm --network none "$mosquitto" \
        python -c 'import sys; print("%d.%d" % sys.version_info[:2])')
    python3 -m pip download --quiet --only-binary :all: --python-version "$version" \
        --dest "$work/python/wheels" --constraint constraints.txt \
        --requirement <(python3 deploy/requirements.py)
    docker build --network none --tag "$python" --file - "$work/python" <<EOF
FROM $mosquitto
RUN python -m compileall -q /usr/lib/python$version /usr/lib/python3
COPY wheels /wheels
ENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels
EOF
}

exists "$mosquitto" || make_debian >&2
exists "$python" || make_python >&2
echo "NASHFLEET_PYTHON_IMAGE=$python"
echo "NASHFLEET_MOSQUITTO_IMAGE=$mosquitto"
