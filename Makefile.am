# Seeded traffic must not depend on whether the processor can fuse a multiply and an add.
AM_CFLAGS = -std=c11 -ffp-contract=off -fno-math-errno -pthread -Wall -Wextra $(CORE_CFLAGS) $(XDP_CFLAGS) $(CURSES_CFLAGS) \
	$(NUMERIC_CFLAGS)
AM_CPPFLAGS = -D_GNU_SOURCE -iquote $(srcdir)/src
LDADD = libfreshet.a $(CORE_LIBS) $(XDP_LIBS) -lm

freshet_LDADD = $(LDADD) $(CURSES_LIBS) $(NUMERIC_LIBS)

ARFLAGS = cr

bin_PROGRAMS = freshet freshetd
noinst_LIBRARIES = libfreshet.a

freshet_SOURCES = \
	src/cli/analyze.c src/cli/check.c src/cli/cluster.c src/cli/commands.c src/cli/commands.h \
	src/cli/compare.c src/cli/ctl.c src/cli/fit.c src/cli/fit_distribution.c \
	src/cli/fit_distribution.h src/cli/fit_model.c src/cli/fit_model.h src/cli/fleet.c \
	src/cli/foreground.c src/cli/foreground.h src/cli/main.c src/cli/merge.c \
	src/cli/progress.c src/cli/progress.h src/cli/recv.c src/cli/replay.c src/cli/replicate.c \
	src/cli/replicate.h src/cli/report_files.c src/cli/report_files.h src/cli/rfc2544.c \
	src/cli/run.c src/cli/search.c src/cli/subscribe.c src/cli/subscribe.h src/cli/top.c \
	src/cli/top_screen.c src/cli/top_screen.h src/cli/trace_flags.c src/cli/trace_flags.h

freshetd_CPPFLAGS = $(AM_CPPFLAGS) $(SYSTEMD_CFLAGS)
freshetd_LDADD = $(LDADD) $(SYSTEMD_LIBS)
freshetd_SOURCES = \
	src/daemon/config.c src/daemon/config.h src/daemon/listener.c src/daemon/listener.h \
	src/daemon/main.c src/daemon/supervisor.c src/daemon/supervisor.h

libfreshet_a_SOURCES = \
	src/analysis/analysis.c src/analysis/analysis.h src/analysis/arrivals.c \
	src/analysis/dependence.c src/analysis/flow_mix.c src/analysis/long_memory.c \
	src/analysis/long_memory.h src/analysis/mass_disparity.c src/analysis/mass_disparity.h \
	src/analysis/parts.h src/analysis/stability.c src/analysis/summary.c src/analysis/tail.c \
	src/analysis/tail.h src/analysis/variable.c \
	src/base/clock.c src/base/clock.h src/base/compiler.h src/base/counter.h \
	src/base/document.c src/base/document.h src/base/error.c src/base/error.h \
	src/base/file_replace.c src/base/file_replace.h src/base/files.c src/base/files.h \
	src/base/flag_slips.c src/base/flag_slips.h src/base/flags.c src/base/flags.h \
	src/base/histogram.c src/base/histogram.h src/base/inputs.c src/base/inputs.h \
	src/base/json_build.c src/base/json_build.h src/base/json_readable.c \
	src/base/json_readable.h src/base/json_scan.c src/base/json_scan.h src/base/json_text.c \
	src/base/json_text.h src/base/limits.h src/base/log.c src/base/log.h src/base/memory.c \
	src/base/memory.h src/base/nanos.h src/base/node.c src/base/node.h src/base/parallel.c \
	src/base/parallel.h src/base/progress_bar.c src/base/progress_bar.h src/base/random.c \
	src/base/random.h src/base/square.c src/base/square.h src/base/stable_math.c \
	src/base/stable_math.h src/base/text.c src/base/text.h src/base/text_file.c \
	src/base/text_file.h src/base/thread.c src/base/thread.h src/base/units.c \
	src/base/units.h src/base/variates.c src/base/variates.h \
	src/capture/cell.c src/capture/cell.h src/capture/classic.c src/capture/date.c \
	src/capture/date.h src/capture/exact.h src/capture/filter.c src/capture/filter.h \
	src/capture/flows.c src/capture/flows.h src/capture/format.h src/capture/heading.c \
	src/capture/heading.h src/capture/input.c src/capture/input.h src/capture/line_kinds.c \
	src/capture/line_kinds.h src/capture/lines.c src/capture/lines.h src/capture/link_types.c \
	src/capture/link_types.h src/capture/matrix.c src/capture/matrix.h src/capture/pcapng.c \
	src/capture/reader.c src/capture/reader.h src/capture/split.c src/capture/split.h \
	src/capture/table.c src/capture/table.h src/capture/table_layout.c \
	src/capture/table_layout.h src/capture/table_shape.c src/capture/table_shape.h \
	src/capture/trace.c src/capture/trace.h src/capture/trace_capture.c \
	src/capture/trace_capture.h src/capture/trace_layout.c src/capture/trace_layout.h \
	src/capture/trace_table.c src/capture/trace_table.h \
	src/cluster/centroid.c src/cluster/clustering.c src/cluster/clustering.h \
	src/cluster/clustering_notes.c src/cluster/clustering_report.c src/cluster/divisive.c \
	src/cluster/flow_classes.c src/cluster/flow_classes.h src/cluster/hierarchy.c \
	src/cluster/hierarchy.h src/cluster/kmeans.c src/cluster/kmeans.h src/cluster/partition.c \
	src/cluster/partition.h src/cluster/pca.c src/cluster/pca.h src/cluster/points.c \
	src/cluster/points.h src/cluster/scaling.c src/cluster/scaling.h \
	src/cluster/single_linkage.c src/cluster/suggestion.c src/cluster/suggestion.h \
	src/compare/checks.c src/compare/checks.h src/compare/compare.c src/compare/compare.h \
	src/compare/comparison_report.c src/compare/comparison_report.h src/compare/draw.c \
	src/compare/draw.h src/compare/exact.c src/compare/exact.h src/compare/runs.c \
	src/compare/runs.h src/compare/traits.c src/compare/traits.h \
	src/control/audit.c src/control/audit.h src/control/back_off.c src/control/back_off.h \
	src/control/client.c src/control/client.h src/control/methods.c src/control/methods.h \
	src/control/metrics.c src/control/metrics.h src/control/rpc.c src/control/rpc.h \
	src/control/server.c src/control/server.h src/control/socket.c src/control/socket.h \
	src/control/subscriber.c src/control/subscriber.h src/control/subscription.c \
	src/control/subscription.h \
	src/dist/bernoulli.c src/dist/beta.c src/dist/binomial.c src/dist/bins.c \
	src/dist/choice.c src/dist/constant.c src/dist/dist.c src/dist/dist.h \
	src/dist/empirical.c src/dist/exponential.c src/dist/families.c src/dist/family.h \
	src/dist/gamma.c src/dist/geometric.c src/dist/hypererlang.c src/dist/hyperexponential.c \
	src/dist/integrate.c src/dist/loglogistic.c src/dist/lognormal.c src/dist/mixture.c \
	src/dist/negbinomial.c src/dist/normal.c src/dist/pareto.c src/dist/pearson5.c \
	src/dist/pearson6.c src/dist/phasetype.c src/dist/pieces.c src/dist/pieces.h \
	src/dist/poisson.c src/dist/tabulate.c src/dist/triangular.c src/dist/uniform.c \
	src/dist/weibull.c src/dist/whole.c src/dist/whole.h src/dist/zipf.c \
	src/distfit/candidate.c src/distfit/continuous.c src/distfit/data.c src/distfit/data.h \
	src/distfit/discrete.c src/distfit/distribution.c src/distfit/distribution.h \
	src/distfit/em.c src/distfit/estimate.c src/distfit/form.h src/distfit/goodness.c \
	src/distfit/goodness.h src/distfit/p_values.c src/distfit/pictures.c \
	src/distfit/pictures.h src/distfit/ranking.c src/distfit/ranking.h src/distfit/rounding.c \
	src/engine/due_scan.c src/engine/due_scan.h src/engine/due_tree.c src/engine/due_tree.h \
	src/engine/engine.c src/engine/engine.h src/engine/expect.c src/engine/expect.h \
	src/engine/http_users.c src/engine/http_users.h src/engine/numbering.c \
	src/engine/numbering.h src/engine/roster.c src/engine/roster.h src/engine/sort.c \
	src/engine/sort.h src/engine/source.c src/engine/source.h src/engine/steering.c \
	src/engine/stream.c src/engine/stream.h src/engine/window.c src/engine/window.h \
	src/fit/bins.c src/fit/bins.h src/fit/bursts.c src/fit/bursts.h src/fit/calls.c \
	src/fit/calls.h src/fit/fitter.c src/fit/fitter.h src/fit/member_pace.c \
	src/fit/member_pace.h src/fit/onoff_sum.c src/fit/onoff_sum.h src/fit/periods.c \
	src/fit/periods.h src/fit/profile.c src/fit/profile.h src/fit/rate_curve.c \
	src/fit/rate_curve.h src/fit/series_marginal.c src/fit/series_marginal.h \
	src/fit/series_process.c src/fit/series_process.h src/fit/series_slot.c \
	src/fit/series_slot.h src/fit/sizes.c src/fit/sizes.h src/fit/ties.c src/fit/ties.h \
	src/fitters/cbr.c src/fitters/fitters.c src/fitters/fitters.h src/fitters/kpc.c \
	src/fitters/map.c src/fitters/mmpp.c src/fitters/onoff.c src/fitters/poisson.c \
	src/fitters/renewal.c src/fitters/selfsimilar.c src/fitters/series.c src/fitters/speech.c \
	src/fleet/bundle.c src/fleet/bundle.h src/fleet/clush.c src/fleet/clush.h \
	src/fleet/fleet.c src/fleet/fleet.h src/fleet/fleet_report.c src/fleet/merge.c \
	src/fleet/merge.h src/fleet/sum.c src/fleet/sum.h \
	src/markov/chain_em.c src/markov/chain_em.h src/markov/chain_refine.c \
	src/markov/chain_refine.h src/markov/coded_gaps.c src/markov/coded_gaps.h \
	src/markov/erlang_chain.c src/markov/erlang_chain.h src/markov/kpc_product.c \
	src/markov/kpc_product.h src/markov/kpc_search.c src/markov/kpc_search.h \
	src/markov/kpc_trace.c src/markov/kpc_trace.h src/markov/map_goals.c \
	src/markov/map_goals.h src/markov/mmpp_em.c src/markov/mmpp_em.h src/markov/mmpp_pass.c \
	src/markov/mmpp_pass.h \
	src/measure/flow.c src/measure/flow.h src/measure/hardware_clock.c \
	src/measure/hardware_clock.h src/measure/meter.c src/measure/meter.h \
	src/measure/meter_report.c src/measure/meter_report.h src/measure/receiver.c \
	src/measure/receiver.h src/measure/responder.c src/measure/responder.h \
	src/measure/ring_tap.c src/measure/socket_tap.c src/measure/tap.c src/measure/tap.h \
	src/measure/timeline.c src/measure/timeline.h src/measure/voice.c src/measure/voice.h \
	src/model/arma.c src/model/arma.h src/model/cbr.c src/model/channel.c src/model/channel.h \
	src/model/factor.c src/model/factor.h src/model/feed.h src/model/long_memory.c \
	src/model/long_memory.h src/model/map.c src/model/map_matrices.c src/model/map_matrices.h \
	src/model/markov.c src/model/markov.h src/model/mmpp.c src/model/model.h \
	src/model/model_private.h src/model/models.c src/model/onoff.c src/model/onoff.h \
	src/model/poisson.c src/model/process.c src/model/process.h src/model/profile.c \
	src/model/profile.h src/model/renewal.c src/model/selfsimilar.c src/model/series.c \
	src/model/speech.c src/model/speech.h src/model/trace.c src/model/user_graph.c \
	src/model/user_graph.h src/model/user_state.c src/model/user_state.h src/model/users.c \
	src/model/work.h \
	src/modelling/attempt.c src/modelling/attempt.h src/modelling/choice.c \
	src/modelling/choice.h src/modelling/classes.c src/modelling/classes.h \
	src/modelling/flow_groups.c src/modelling/flow_groups.h src/modelling/framing.c \
	src/modelling/framing.h src/modelling/group_traffic.c src/modelling/group_traffic.h \
	src/modelling/modelling.c src/modelling/modelling.h src/modelling/signs.c \
	src/modelling/signs.h \
	src/output/af_packet.c src/output/af_xdp.c src/output/backend.c src/output/backend.h \
	src/output/connection.c src/output/connection.h src/output/csv.c src/output/destination.c \
	src/output/destination.h src/output/endpoint.c src/output/endpoint.h src/output/ethtool.c \
	src/output/ethtool.h src/output/http_client.c src/output/http_client.h \
	src/output/interface.c src/output/neighbours.c src/output/neighbours.h \
	src/output/netlink.c src/output/netlink.h src/output/output.c src/output/output.h \
	src/output/path.c src/output/path.h src/output/payload.h src/output/pcap.c \
	src/output/replies.c src/output/replies.h src/output/rotation.c src/output/rotation.h \
	src/output/spool.c src/output/spool.h src/output/tally.h src/output/tcp.c \
	src/output/udp.c src/output/udp.h src/output/udp_port.c \
	src/packet/address.c src/packet/address.h src/packet/content.c src/packet/content.h \
	src/packet/discovery.c src/packet/discovery.h src/packet/dissect.c src/packet/dissect.h \
	src/packet/edit.c src/packet/edit.h src/packet/field_values.c src/packet/field_values.h \
	src/packet/frame.c src/packet/frame.h src/packet/packet.h src/packet/range.c \
	src/packet/range.h src/packet/recorded.c src/packet/recorded.h src/packet/stamp.h \
	src/packet/tunnel.c src/packet/tunnel.h src/packet/wire.h \
	src/replay/maps.c src/replay/maps.h src/replay/options.c src/replay/options.h \
	src/replay/player.c src/replay/playlist.c src/replay/playlist.h src/replay/reassembly.c \
	src/replay/reassembly.h src/replay/recorder.c src/replay/recorder.h src/replay/replay.c \
	src/replay/replay.h src/replay/replay_private.h src/replay/rewrite.c src/replay/rewrite.h \
	src/replay/segment.c src/replay/segment.h src/replay/sides.c src/replay/sides.h \
	src/replay/tape.c src/replay/tape.h \
	src/report/analysis_fields.c src/report/analysis_fields.h src/report/analysis_hurst.c \
	src/report/analysis_parts.h src/report/analysis_tail.c src/report/axis.c \
	src/report/axis.h src/report/check_words.c src/report/check_words.h \
	src/report/cluster_tables.c src/report/clusters.h src/report/comparison.h \
	src/report/distributions.h src/report/figure.c src/report/figure.h \
	src/report/fit_report.c src/report/fit_report.h src/report/html.c src/report/html.h \
	src/report/html_analysis.c src/report/html_clusters.c src/report/html_comparison.c \
	src/report/html_dendrogram.c src/report/html_distributions.c src/report/html_fit.c \
	src/report/html_private.h src/report/html_traffic.c src/report/html_trials.c \
	src/report/junit.c src/report/junit.h src/report/markup.c src/report/markup.h \
	src/report/page.c src/report/page.h src/report/plot.c src/report/plot.h \
	src/report/prometheus.c src/report/prometheus.h src/report/prose.c src/report/prose.h \
	src/report/rates.c src/report/rates.h src/report/replications.c src/report/replications.h \
	src/report/report.c src/report/report.h src/report/shown.h src/report/table.c \
	src/report/table.h src/report/text_analysis.c src/report/text_clusters.c \
	src/report/text_comparison.c src/report/text_distributions.c src/report/text_fields.c \
	src/report/text_fields.h src/report/text_fit.c src/report/text_measured.c \
	src/report/text_measured.h src/report/text_report.c src/report/verdict.c \
	src/report/verdict.h \
	src/runtime/changes.c src/runtime/health.c src/runtime/health.h src/runtime/launch.c \
	src/runtime/main_loop.c src/runtime/main_loop.h src/runtime/margin.h \
	src/runtime/observer.c src/runtime/outputs.c src/runtime/pump.c src/runtime/pump.h \
	src/runtime/receiving.c src/runtime/reload.c src/runtime/reopen.c src/runtime/runtime.c \
	src/runtime/runtime.h src/runtime/runtime_private.h src/runtime/scheduling.c \
	src/runtime/scheduling.h src/runtime/sender.c src/runtime/sender.h src/runtime/settings.c \
	src/runtime/settings.h src/runtime/shard.c src/runtime/shard.h src/runtime/sources.c \
	src/runtime/status.c src/runtime/timebase.h src/runtime/worker.c src/runtime/worker.h \
	src/scenario/content_reader.c src/scenario/content_reader.h src/scenario/daemon_config.c \
	src/scenario/daemon_config.h src/scenario/output_reader.c src/scenario/output_reader.h \
	src/scenario/replay_source.c src/scenario/replay_source.h src/scenario/scenario.c \
	src/scenario/scenario.h src/scenario/scenario_flags.c src/scenario/scenario_flags.h \
	src/scenario/sizes.c src/scenario/sizes.h src/scenario/source_flags.c \
	src/scenario/source_reader.c src/scenario/source_reader.h \
	src/stats/confidence.c src/stats/confidence.h src/stats/cycles.c src/stats/cycles.h \
	src/stats/dispersion.c src/stats/dispersion.h src/stats/drift.c src/stats/drift.h \
	src/stats/hurst.c src/stats/hurst.h src/stats/hurst_law.c src/stats/hurst_private.h \
	src/stats/hurst_rescaled_range.c src/stats/hurst_variance_time.c \
	src/stats/hurst_wavelet.c src/stats/hurst_whittle.c src/stats/line.c src/stats/line.h \
	src/stats/map_process.c src/stats/map_process.h src/stats/map_queue.c \
	src/stats/map_queue.h src/stats/optimise.c src/stats/optimise.h src/stats/outliers.c \
	src/stats/outliers.h src/stats/periodogram.c src/stats/periodogram.h \
	src/stats/poisson_test.c src/stats/poisson_test.h src/stats/queue_distance.c \
	src/stats/queue_distance.h src/stats/sample.c src/stats/sample.h src/stats/tail_index.c \
	src/stats/tail_index.h src/stats/test_result.h src/stats/thinning.c src/stats/thinning.h \
	src/stats/trace_queue.c src/stats/trace_queue.h src/stats/trend.c src/stats/trend.h \
	src/stats/workload.c src/stats/workload.h \
	src/trial/bracket.c src/trial/bracket.h src/trial/rfc2544.c src/trial/rfc2544.h \
	src/trial/search.c src/trial/search.h src/trial/trial.c src/trial/trial.h

check_PROGRAMS = unit-tests
TESTS = unit-tests
unit_tests_LDADD = $(LDADD) $(NUMERIC_LIBS) $(TEST_LIBS)

unit_tests_SOURCES = \
	tests/unit/draws.c tests/unit/draws.h tests/unit/main.c tests/unit/simulation.c \
	tests/unit/simulation.h tests/unit/test.h tests/unit/test_analysis.c \
	tests/unit/test_cluster.c tests/unit/test_dist.c tests/unit/test_distribution_fit.c \
	tests/unit/test_engine.c tests/unit/test_factors.c tests/unit/test_frames.c \
	tests/unit/test_json_text.c tests/unit/test_map.c tests/unit/test_math.c \
	tests/unit/test_models.c tests/unit/test_profile.c tests/unit/test_pump.c \
	tests/unit/test_queue.c tests/unit/test_series.c tests/unit/test_series_fit.c \
	tests/unit/test_size_fit.c tests/unit/test_tables.c tests/unit/test_units.c \
	tests/unit/test_users.c tests/unit/test_watching.c

EXTRA_PROGRAMS = ceiling
ceiling_SOURCES = tests/bench/ceiling.c tests/bench/ceiling.h tests/bench/ceiling_files.c
ceiling_LDADD = $(CORE_LIBS) $(XDP_LIBS) -lm
CLEANFILES = ceiling

# Only clang can link this; scripts/fuzz builds and runs it.
EXTRA_PROGRAMS += fuzzer
fuzzer_SOURCES = tests/fuzz/fuzz.c tests/fuzz/fuzz.h tests/fuzz/fuzz_capture.c \
	tests/fuzz/fuzz_discovery.c tests/fuzz/fuzz_meter.c tests/fuzz/fuzz_quantity.c \
	tests/fuzz/fuzz_recorder.c tests/fuzz/fuzz_request.c tests/fuzz/fuzz_rewriter.c \
	tests/fuzz/fuzz_scenario.c tests/fuzz/fuzz_table.c tests/fuzz/mutate.c
fuzzer_LDFLAGS = -fsanitize=fuzzer -Wl,--wrap=memory_available
CLEANFILES += fuzzer

dist_man_MANS = \
	man/freshet-analyze.1 man/freshet-control.7 man/freshet-fit.1 man/freshet-fleet.1 \
	man/freshet-limits.7 man/freshet-measure.1 man/freshet-replay.1 man/freshet-scenario.5 \
	man/freshet.1 man/freshetd.8

examplesdir = $(docdir)/examples
dist_examples_DATA = \
	conf/examples/arrivals-csv.sh conf/examples/cbr.json conf/examples/day.json \
	conf/examples/double.sh conf/examples/firewall.sh conf/examples/lab.sh \
	conf/examples/map.json conf/examples/mix.json conf/examples/mmpp.json \
	conf/examples/onoff.json conf/examples/poisson.json conf/examples/priority.sh \
	conf/examples/queue-cbr.json conf/examples/queue-poisson.json \
	conf/examples/queue-selfsimilar.json conf/examples/renewal.json \
	conf/examples/rfc2544-ci.sh conf/examples/selfsimilar.json conf/examples/soak.sh \
	conf/examples/speech.json conf/examples/syslog.json conf/examples/udp-server.sh \
	conf/examples/video.json conf/examples/voice-and-bulk.json conf/examples/vxlan.json \
	conf/examples/web-session.sh conf/examples/web.json

dist_doc_DATA = \
	README.md \
	docs/architecture.md docs/examples.md docs/fitting.md docs/models.md docs/models.svg \
	docs/performance.md

EXTRA_DIST = .clang-format .clang-tidy .flake8 scripts tests/bench tests/fuzz tests/system

dist_systemdsystemunit_DATA = systemd/freshet.socket
sysusersdir = $(prefix)/lib/sysusers.d
EXTRA_DIST += conf/freshet.json systemd/freshet.service systemd/freshet.sysusers

# The unit gets this installation's paths, and a config that is already there is kept.
install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(systemdsystemunitdir)' '$(DESTDIR)$(sysusersdir)' \
		'$(DESTDIR)$(sysconfdir)/freshet'
	sed -e 's|/usr/bin/freshetd|$(bindir)/freshetd|' -e 's|/etc/freshet/|$(sysconfdir)/freshet/|' \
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

EXTRA_DIST += conf/freshet.bash \
	debian/changelog debian/control debian/copyright debian/rules debian/source/format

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
		$(srcdir)/tests/system/test_main_job.py

dist-hook:
	find $(distdir) -name __pycache__ -prune -exec rm -r {} +
