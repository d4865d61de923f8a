# Seeded traffic must not depend on whether the processor can fuse a multiply and an add.
AM_CFLAGS = -std=c11 -ffp-contract=off -fno-math-errno -pthread -Wall -Wextra $(CORE_CFLAGS) $(XDP_CFLAGS) $(CURSES_CFLAGS) \
	$(NUMERIC_CFLAGS) $(TLS_CFLAGS)
AM_CPPFLAGS = -D_GNU_SOURCE -iquote $(srcdir)/src -DMODULE_FOLDER='"$(pkglibdir)"'
LDADD = libfreshet.a $(CORE_LIBS) $(XDP_LIBS) -lm

freshet_LDADD = libcmd.a libstudy.a $(LDADD) $(CURSES_LIBS) $(NUMERIC_LIBS) $(TLS_LIBS)

ARFLAGS = cr

bin_PROGRAMS = freshet freshetd
noinst_LIBRARIES = libfreshet.a libstudy.a libcmd.a

freshetd_CPPFLAGS = $(AM_CPPFLAGS) $(SYSTEMD_CFLAGS)
freshetd_LDADD = libcmd.a $(LDADD) $(SYSTEMD_LIBS)

libfreshet_a_SOURCES =
include src/util/sources.am
include src/config/sources.am
include src/net/sources.am
include src/trace/sources.am
include src/io/sources.am
include src/traffic/sources.am
include src/protocols/sources.am
include src/scenario/sources.am
include src/measure/sources.am
include src/report/sources.am
include src/runtime/sources.am
include src/control/sources.am
include src/lab/sources.am
include src/study/sources.am
include src/cmd/sources.am

if DPDK
moduledir = $(pkglibdir)
module_PROGRAMS = freshet-dpdk.so
endif
freshet_dpdk_so_CFLAGS = -std=gnu11 -fPIC -fvisibility=hidden -pthread -Wall -Wextra $(DPDK_CFLAGS)
freshet_dpdk_so_LDFLAGS = -shared
freshet_dpdk_so_LDADD = $(DPDK_LIBS)
include src/dpdk/sources.am

check_PROGRAMS = unit-tests
TESTS = unit-tests
unit_tests_LDADD = libcmd.a libstudy.a $(LDADD) $(NUMERIC_LIBS) $(TEST_LIBS)

include tests/unit/sources.am

EXTRA_PROGRAMS = ceiling
ceiling_SOURCES = tests/bench/ceiling.c tests/bench/ceiling.h tests/bench/ceiling_files.c
ceiling_LDADD = $(CORE_LIBS) $(XDP_LIBS) -lm
CLEANFILES = ceiling

# Only clang can link this; scripts/fuzz builds and runs it.
EXTRA_PROGRAMS += fuzzer
fuzzer_SOURCES = tests/fuzz/fuzz.c tests/fuzz/fuzz.h tests/fuzz/fuzz_capture.c \
	tests/fuzz/fuzz_discovery.c tests/fuzz/fuzz_meter.c tests/fuzz/fuzz_quantity.c \
	tests/fuzz/fuzz_conversations.c tests/fuzz/fuzz_log.c \
	tests/fuzz/fuzz_recorder.c tests/fuzz/fuzz_request.c tests/fuzz/fuzz_rewriter.c \
	tests/fuzz/fuzz_scenario.c tests/fuzz/fuzz_otg.c tests/fuzz/fuzz_table.c \
	tests/fuzz/fuzz_tcp.c tests/fuzz/mutate.c
fuzzer_LDADD = libstudy.a $(LDADD) $(NUMERIC_LIBS)
fuzzer_LDFLAGS = -fsanitize=fuzzer -Wl,--wrap=memory_available
CLEANFILES += fuzzer

dist_man_MANS = \
	man/freshet-analyze.1 man/freshet-connections.7 \
	man/freshet-control.7 man/freshet-firewall.1 man/freshet-fit.1 man/freshet-fleet.1 \
	man/freshet-limits.7 man/freshet-measure.1 man/freshet-packets.7 man/freshet-ports.7 man/freshet-replay.1 \
	man/freshet-otg.1 man/freshet-requests.7 man/freshet-scenario.5 man/freshet.1 man/freshetd.8

examplesdir = $(docdir)/examples
dist_examples_DATA = \
	conf/examples/arrivals-csv.sh conf/examples/cbr.json conf/examples/day.json \
	conf/examples/double.sh conf/examples/firewall.sh conf/examples/lab.sh \
	conf/examples/firewall-ci.sh conf/examples/shell.sh \
	conf/examples/map.json conf/examples/mix.json conf/examples/mmpp.json \
	conf/examples/onoff.json conf/examples/poisson.json conf/examples/priority.sh \
	conf/examples/queue-cbr.json conf/examples/queue-poisson.json \
	conf/examples/queue-selfsimilar.json conf/examples/renewal.json \
	conf/examples/rfc2544-ci.sh conf/examples/selfsimilar.json conf/examples/soak.sh \
	conf/examples/router-suite.sh conf/examples/test_router.py \
	conf/examples/speech.json conf/examples/syslog.json conf/examples/udp-server.sh \
	conf/examples/video.json conf/examples/voice-and-bulk.json conf/examples/vxlan.json conf/examples/gtp.json \
	conf/examples/web-session.sh conf/examples/web.json

dist_doc_DATA = \
	README.md \
	docs/architecture.md docs/coming-from.md docs/examples.md docs/fitting.md docs/models.md \
	docs/models.svg docs/performance.md docs/python.md docs/report.png docs/tutorial.md

EXTRA_DIST = .clang-format .clang-tidy .flake8 python/freshet python/pyproject.toml \
	scripts tests/bench tests/fuzz tests/system \
	tests/vm

dist_systemdsystemunit_DATA = systemd/freshet.socket
sysusersdir = $(prefix)/lib/sysusers.d
EXTRA_DIST += conf/freshet.json systemd/freshet.service systemd/freshet.sysusers

# The unit gets this installation's paths, and a config that is already there is kept.
install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(systemdsystemunitdir)' '$(DESTDIR)$(sysusersdir)' \
		'$(DESTDIR)$(sysconfdir)/freshet'
	sed -e 's|/usr/bin/freshet|$(bindir)/freshet|' -e 's|/etc/freshet/|$(sysconfdir)/freshet/|' \
		$(srcdir)/systemd/freshet.service >'$(DESTDIR)$(systemdsystemunitdir)/freshet.service'
	chmod 644 '$(DESTDIR)$(systemdsystemunitdir)/freshet.service'
	$(INSTALL_DATA) $(srcdir)/systemd/freshet.sysusers '$(DESTDIR)$(sysusersdir)/freshet.conf'
	test -e '$(DESTDIR)$(sysconfdir)/freshet/freshet.json' || \
		$(INSTALL_DATA) $(srcdir)/conf/freshet.json '$(DESTDIR)$(sysconfdir)/freshet'

uninstall-local:
	rm -f '$(DESTDIR)$(systemdsystemunitdir)/freshet.service' '$(DESTDIR)$(sysusersdir)/freshet.conf'
	if cmp -s $(srcdir)/conf/freshet.json '$(DESTDIR)$(sysconfdir)/freshet/freshet.json'; then \
		rm '$(DESTDIR)$(sysconfdir)/freshet/freshet.json'; fi

dist_pkgdata_DATA = conf/scenario.schema.json

# The schema is kept in conf, so that a cross build need not run this.
EXTRA_PROGRAMS += print-schema
print_schema_SOURCES = scripts/print_schema.c
CLEANFILES += print-schema

.PHONY: schema
schema: print-schema$(EXEEXT)
	./print-schema$(EXEEXT) >scenario.schema.new
	mv scenario.schema.new $(srcdir)/conf/scenario.schema.json

EXTRA_DIST += conf/freshet.bash \
	debian/changelog debian/control debian/copyright debian/postinst debian/postrm debian/prerm \
	debian/python3-freshet.install debian/rules debian/source/format

# Bash looks for a completion under the name of each program.
completionsdir = $(datadir)/bash-completion/completions
install-data-hook:
	$(MKDIR_P) '$(DESTDIR)$(completionsdir)'
	$(INSTALL_DATA) $(srcdir)/conf/freshet.bash '$(DESTDIR)$(completionsdir)/freshet'
	ln -sf freshet '$(DESTDIR)$(completionsdir)/freshetd'
	find '$(DESTDIR)$(examplesdir)' -name '*.sh' ! -name lab.sh -exec chmod 755 {} +

uninstall-hook:
	rm -f '$(DESTDIR)$(completionsdir)/freshet' '$(DESTDIR)$(completionsdir)/freshetd'

installcheck-local:
	FRESHET_BUILD='$(DESTDIR)$(bindir)' $${PYTHON:-python3} -B -m pytest -q -p no:cacheprovider \
		$(srcdir)/tests/system/daemon/test_main_job.py

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -r {} +
