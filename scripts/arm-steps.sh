# shellcheck shell=bash
# Debian's arm64 Python, unpacked without root and run by qemu-user. The caller sets $work.

root=$work/root arm_python=$work/python

unpack_debian() {
    mkdir -p "$work"/apt/{lists,archives}/partial "$root"
    touch "$work/apt/status"
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64
        -o "Dir::State=$work/apt" -o "Dir::State::status=$work/apt/status" -o "Dir::Cache=$work/apt"
        -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update
    "${apt[@]}" install --download-only --no-install-recommends \
        python3 libpython3-dev libc6-dev libstdc++6 portaudio19-dev
    for package in "$work"/apt/archives/*.deb; do dpkg-deb --extract "$package" "$root"; done
    # Releases from Debian 13 on leave this link to the installer.
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    touch "$work/unpacked"
}

# describe_processor FOLDER. Writes the /proc and /sys files of four Cortex-A53 cores under FOLDER.
# LiteRT reads them to choose its kernels, and crashes on the x86 ones that qemu lets through.
describe_processor() {
    local core cpus=$1/sys/devices/system/cpu
    mkdir -p "$1/proc" "$cpus"/cpu{0..3}/{topology,cache/index2}
    echo 0-3 | tee "$cpus"/{possible,present,online} \
        "$cpus"/cpu{0..3}/topology/{core_siblings,package_cpus,cluster_cpus}_list >/dev/null
    for core in 0 1 2 3; do
        echo 0-3 >"$cpus/cpu$core/cache/index2/shared_cpu_list"
        echo 2 >"$cpus/cpu$core/cache/index2/level"
        echo 512K >"$cpus/cpu$core/cache/index2/size"
        printf '%s\t: %s\n' processor "$core" Features "fp asimd evtstrm crc32 cpuid" \
            "CPU implementer" 0x41 "CPU architecture" 8 "CPU variant" 0x0 "CPU part" 0xd03 \
            "CPU revision" 4
        echo
    done >"$1/proc/cpuinfo"
}

# Makes $arm_python, which also imports from $work/site.
make_arm_python() {
    local tool
    for tool in apt-get dpkg-deb qemu-aarch64 aarch64-linux-gnu-gcc; do
        command -v "$tool" >/dev/null && continue
        echo "$0: $tool is missing. On Debian:" \
            "apt-get install qemu-user gcc-aarch64-linux-gnu libc6-dev-arm64-cross" >&2
        exit 1
    done
    [ -e "$work/unpacked" ] || unpack_debian
    describe_processor "$root" # qemu looks there first.
    cat >"$arm_python" <<END
#!/bin/sh
export PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}$work/site"
exec qemu-aarch64 -cpu cortex-a53 -L "$root" "$root/usr/bin/python3" -s "\$@"
END
    chmod +x "$arm_python"
}
