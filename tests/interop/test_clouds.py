"""Clouds as drivers and data sets save them give the true trajectory, or the cause."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from saved import Walk, save


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    return Walk(tmp_path_factory.mktemp("walk") / "swung")


@pytest.fixture(scope="module")
def limit_m(walk, tmp_path_factory):
    plain = walk.replay(save(tmp_path_factory.mktemp("plain") / "in", walk.clouds))
    assert plain.summary["problems"] == [] and plain.summary["outcome"]["verdict"] != "lost"
    assert plain.summary["lidar"]["point_times"] == "field"
    return 2 * walk.error_m(plain) + 0.01


def test_deskewed_clouds_that_kept_their_times_are_found_out(walk, limit_m, tmp_path):
    replay = walk.replay(save(tmp_path / "in", map(walk.deskewed, walk.clouds)))
    assert replay.summary["lidar"]["point_times"] == "instant" and "deskewed already" in replay.said
    assert walk.error_m(replay) < limit_m


@pytest.mark.parametrize("reading", ["azimuth", "instant"])
def test_bare_clouds_get_the_reading_that_fits(walk, limit_m, tmp_path, reading):
    clouds = map(walk.deskewed, walk.clouds) if reading == "instant" else walk.clouds
    replay = walk.replay(save(tmp_path / "in", (cloud.bare() for cloud in clouds), lambda _, cloud: f"{cloud.ns}.bin"))
    assert replay.summary["lidar"]["point_times"] == reading and f'point_times = "{reading}"' in replay.said
    assert walk.error_m(replay) < limit_m


def test_the_gyro_shows_stamps_to_be_at_the_end(walk, limit_m, tmp_path):
    folder = save(tmp_path / "in", (replace(cloud, ns=cloud.ns + 100_000_000) for cloud in walk.clouds))
    shutil.copy(walk.folder / "imu.csv", folder)
    replay = walk.replay(folder)
    assert 'stamp = "end"' in replay.said and "clock is off" not in replay.said
    assert walk.error_m(replay) < limit_m


def test_clouds_in_a_world_are_named_or_taken_back_by_their_viewpoints(walk, limit_m, tmp_path):
    in_world = [cloud.at(walk.in_world(cloud)) for cloud in walk.clouds]
    replay = walk.replay(save(tmp_path / "a", in_world))
    assert "world, map or odom frame" in replay.said

    def with_viewpoint(cloud):
        turn, position = walk.lidar_at(cloud.ns / 1e9)
        return replace(cloud, viewpoint=" ".join(map(str, [*position, *turn.as_quat(scalar_first=True)])))

    assert walk.error_m(walk.replay(save(tmp_path / "b", map(with_viewpoint, in_world)))) < limit_m


def test_kitti_360s_layout_takes_its_times_from_the_list(walk, limit_m, tmp_path):
    sweeps = tmp_path / "in/data_3d_raw/drive_0000_sync/velodyne_points"
    save(sweeps / "data", walk.clouds, lambda index, _: f"{index:010}.pcd")
    dates = (str(np.datetime64(cloud.ns, "ns")).replace("T", " ") for cloud in walk.clouds)
    (sweeps / "timestamps.txt").write_text("\n".join(dates))
    assert walk.error_m(walk.replay(tmp_path / "in")) < limit_m


def test_frame_numbers_come_at_10_hz_with_a_warning_or_at_the_rate_that_is_set(walk, tmp_path):
    folder = save(tmp_path / "in", walk.clouds[:12], lambda index, _: f"scan{index}.pcd")
    for options, step_s in ([], 0.1), (["--set", "lidar.rate_hz=5"], 0.2):
        replay = walk.replay(folder, *options)
        assert ("10 Hz is assumed" in replay.said) == (options == [])
        assert np.allclose(np.diff(np.loadtxt(replay.out / "trajectory.tum")[:, 0]), step_s, atol=2e-3)


def test_a_slow_steady_lidar_is_not_silent(walk, tmp_path):
    assert "silent" not in walk.replay(save(tmp_path / "in", walk.clouds[:30:4])).said


def test_a_replay_that_is_lost_says_so_last_and_inspect_names_it(walk, tmp_path):
    noise = np.random.default_rng(0)
    spoiled = [cloud.at(noise.normal(0, 8, cloud.xyz.shape)) for cloud in walk.clouds[25:55]]
    replay = walk.replay(save(tmp_path / "in", walk.clouds[:25] + spoiled))
    assert replay.summary["outcome"]["verdict"] == "lost" and "was lost for" in replay.printed.splitlines()[-1]
    assert "mounts" not in replay.said and "was lost for" in replay.inspected()


@pytest.mark.parametrize(
    ("scale", "count", "cause"), [(1e-3, 8, "other units"), (0, 8, "no returns"), (1, 1, "Record for longer")]
)
def test_why_tracking_never_starts_is_named_by_both(walk, tmp_path, scale, count, cause):
    replay = walk.replay(
        save(tmp_path / "in/sweeps", (cloud.at(cloud.xyz * scale) for cloud in walk.clouds[:count])).parent
    )
    assert replay.status == 65 and cause in replay.said and cause in replay.inspected()
    assert ("Record for longer" in replay.said) == (count == 1)


def test_empty_tables_are_problems(walk, tmp_path):
    folder = save(tmp_path / "in", walk.clouds[:8])
    (folder / "cam0").mkdir()
    (folder / "cam0/data.csv").write_text("#timestamp [ns],filename\n")
    (folder / "imu.csv").write_text("")
    problems = walk.replay(folder).inspected()
    assert "holds no usable sample" in problems and "holds no frame" in problems


def test_the_stream_file_has_no_poses_from_before_the_start(walk):
    replay = walk.replay(walk.folder)
    states = replay.summary["stream_states"]
    assert len(np.loadtxt(replay.out / "stream.tum")) == sum(states.values()) - states["initializing"]
