//! Recordings as folders of files: loamd's own, EuRoC, KITTI and TUM RGB-D.

pub mod cloud_files;
pub mod clouds;
mod file_names;
pub mod folder;
pub mod gnss_table;
pub mod images;
pub mod imu_table;
pub mod kitti;
pub mod kitti_calibration;
mod kitti_oxts;
mod kitti_sweeps;
pub mod layout;
pub mod sample_table;
mod stamp_list;
pub mod wheel_table;
